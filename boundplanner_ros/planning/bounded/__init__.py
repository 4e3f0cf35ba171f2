"""Goals that bound the way as well as its end: lines, via poses, approach and retreat."""
