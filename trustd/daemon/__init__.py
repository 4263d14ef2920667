"""The process around a node: start-up, logs, joining, the doctor, and embedding."""
