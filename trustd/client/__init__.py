"""The API's routes and types, and both clients. Nothing here imports the server or the node."""
