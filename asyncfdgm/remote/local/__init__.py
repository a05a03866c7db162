"""`cluster`: the server and the workers as processes of this machine."""
