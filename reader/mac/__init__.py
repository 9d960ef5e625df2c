"""Planning: links, Q, passes, channels and emitters' turns. No I/O."""
