/* The synchronizer calls these three functions to count each frame's marker mismatches. The
 * firmware's versions also gather the symbols, and are faster, but need 4 KiB of tables or more. */
#include "core/gather.h"

#include <string.h>

#include "core/bits.h"

uint32_t gather(const tables_t *tables, const uint32_t *ring, uint32_t position, uint32_t frames,
                uint32_t *words) {
    const scheme_message_t *scheme = &tables->scheme;
    uint32_t seen = 0;
    for (; frames--; position += scheme->frame_slots) {
        uint32_t wrong = 0;
        for (uint32_t i = 0; i < (uint32_t)scheme->ones + scheme->zeros; i++) {
            const uint32_t slot = tables->bytes[2 * i] | (uint32_t)tables->bytes[(2 * i) + 1] << 8;
            wrong += (ring_slots(ring, position + slot) & 1) != (i < scheme->ones);
        }
        seen |= *words++ = wrong;
    }
    return seen;
}

uint32_t gather_errors(const tables_t *tables, const uint32_t *words) {
    (void)tables;
    return *words;
}

void gather_chunks(const tables_t *tables, const uint32_t *words, uint32_t frames,
                   uint32_t *chunks) {
    (void)tables;
    memmove(chunks, words, frames * sizeof *words);
}
