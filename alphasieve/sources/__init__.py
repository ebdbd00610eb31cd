"""Getting data: `fetch` downloads what may be downloaded, and `prepare` turns it into the tidy schema."""
