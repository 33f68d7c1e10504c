"""Each stage decides what to ask next. It knows objective space, and nothing of how it is answered."""
