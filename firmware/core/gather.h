/* Gathering separates the slots of received frames into codeword bits and marker mismatches. */
#ifndef PPMLINK_GATHER_H
#define PPMLINK_GATHER_H

#include "tables.h"

/* Each word holds codeword bits, and from bit LIMIT_CHUNK_SLOTS up a count of marker errors.
 * There are rx_piece_count words for each of at least one frame. Returns the OR of them all. */
uint32_t gather(const tables_t *tables, const uint32_t *ring, uint32_t position, uint32_t frames,
                uint32_t *words);

/* Return the number of marker mismatches in one frame's words. */
uint32_t gather_errors(const tables_t *tables, const uint32_t *words);

/* Join the words of pieces that share a chunk. */
void gather_chunks(const tables_t *tables, const uint32_t *words, uint32_t frames,
                   uint32_t *chunks);

#endif
