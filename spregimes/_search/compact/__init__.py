"""The least-squares search of CompactKModels, which also proposes for the others."""
