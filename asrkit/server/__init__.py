"""A bundle as a service: Wyoming for Home Assistant, and OpenAI's interface over HTTP."""
