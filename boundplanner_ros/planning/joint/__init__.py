"""Planning in joint space: IK, the elastic band, and the search that takes over where no route can be followed."""
