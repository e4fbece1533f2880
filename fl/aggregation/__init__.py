"""From the updates that were sent to the next model: codecs, aggregators and the server."""
