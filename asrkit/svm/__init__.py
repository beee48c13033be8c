"""Support vector machines. Nothing here knows about speech."""
