"""Key chains and the RIFT router. Nothing here knows of YANG or of the agent."""
