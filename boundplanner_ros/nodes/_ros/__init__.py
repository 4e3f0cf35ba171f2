"""What all nodes share: conversions, topics and their QoS, frames, and the runtime."""
