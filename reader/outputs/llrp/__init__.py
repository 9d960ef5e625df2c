"""The reader's side of LLRP 1.0.1. Only `server` does I/O, and only `codec` imports llrpkit."""
