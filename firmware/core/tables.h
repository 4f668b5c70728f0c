/* The lookup tables that the host uploads, and the checks that make them safe to follow. */
#ifndef PPMLINK_TABLES_H
#define PPMLINK_TABLES_H

#include <stdbool.h>

#include "protocol.h"

/* Words in an rx_piece_t's table: one for each value of each of the piece's four bytes. */
#define GATHER_WORDS (256U * 4U)

typedef struct {
    scheme_message_t scheme; /* meaningful only while `valid` */
    bool valid;
    uint32_t symbol_chunks; /* words of at most LIMIT_CHUNK_SLOTS slots in a received symbol */
    _Alignas(4) uint8_t bytes[LIMIT_TABLE_BYTES];
} tables_t;

/* These return REFUSAL_NONE or the reason for a refusal. A refused command changes nothing. */
uint32_t tables_store(tables_t *tables, uint32_t offset, const uint8_t *data, uint32_t count);
uint32_t tables_describe(tables_t *tables, const scheme_message_t *scheme);

static inline const void *tables_at(const tables_t *tables, uint32_t offset) {
    return tables->bytes + offset;
}

#endif
