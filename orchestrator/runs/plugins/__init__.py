"""Finding, choosing and adapting controllers, and checking their options."""
