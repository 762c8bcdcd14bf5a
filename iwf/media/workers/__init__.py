"""The processes in which the streams run, and the pool that the server keeps of them."""
