"""The plain engine: padded batches on the model's own cache, for any architecture."""
