"""Images, and their pixels as points."""
