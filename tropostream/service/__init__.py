"""The asyncio edge: broker, HTTP, metrics and the demo."""
