"""Starting and checking a graph: launch, processes, the demo and the doctor."""
