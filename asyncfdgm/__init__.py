"""An asyncio emulator for distributed optimisation on networks that change and fail."""
