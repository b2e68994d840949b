"""How much a live source gathers for one commit, since each costs an fsync and wears a memory card."""

BATCH_S = 0.5
BATCH_BYTES = 2 * 2**20
