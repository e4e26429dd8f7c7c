"""The rules of the link, as plain objects: who is heard, what is sent when, and what has arrived."""
