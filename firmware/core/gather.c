#include "gather.h"

#include "bits.h"

/* A column is the same piece of many frames. Gathering goes by column and not by frame, because its
 * loop then fits the eight registers that the Cortex-M0+ can use freely. */
typedef struct {
    const uint32_t *slots;
    uint32_t position; /* in `slots`, of the first frame's piece */
    uint32_t end;      /* no piece starts here or later */
    uint32_t frame_slots;
    uint32_t stride_bytes;
    uint32_t *word; /* for the next piece */
} column_t;

/* The receiver's hot loop: 45, 52 or 58 cycles a turn, for two, three or four bytes of a piece. */
static inline uint32_t gather_column(column_t *column, const uint32_t (*table)[4], uint32_t bytes) {
    /* Volatile puts these on the stack, where reading them takes no register. */
    const uint32_t *const volatile base = column->slots;
    const volatile uint32_t end = column->end;
    const volatile uint32_t frame_slots = column->frame_slots;
    const volatile uint32_t stride_bytes = column->stride_bytes;
    uint32_t position = column->position;
    uint32_t *word = column->word;
    uint32_t seen = 0;
    do {
        const uint32_t *pair = base + (position >> 5);
        uint32_t shift = position & 31;
        uint32_t slots = (pair[0] >> shift) | (pair[1] << 1 << (shift ^ 31));
        uint32_t sum = table[slots & 0xff][0] + table[(slots >> 8) & 0xff][1];
        sum += bytes > 2 ? table[(slots >> 16) & 0xff][2] : 0;
        sum += bytes > 3 ? table[slots >> 24][3] : 0;
        *word = sum;
        seen |= sum;
        word = (void *)((uint8_t *)word + stride_bytes);
        position += frame_slots;
    } while (position < end);
    column->position = position;
    column->word = word;
    return seen;
}

#define GATHER_COLUMN(name, bytes)                                                                 \
    __attribute__((noinline)) static uint32_t name(column_t *column, const void *table) {          \
        return gather_column(column, table, bytes);                                                \
    }
GATHER_COLUMN(gather_two_bytes, 2)
GATHER_COLUMN(gather_three_bytes, 3)
GATHER_COLUMN(gather_four_bytes, 4)

uint32_t gather(const tables_t *tables, const uint32_t *ring, uint32_t position, uint32_t frames,
                uint32_t *words) {
    const piece_t *pieces = tables_at(tables, tables->scheme.rx_pieces);
    const uint32_t count = tables->scheme.rx_piece_count;
    /* The loop reads two words in a row, so the ring's last word is read from this copy. */
    const uint32_t seam[] = {ring[RX_RING_WORDS - 1], ring[0]};
    const uint32_t seam_slot = 32 * (RX_RING_WORDS - 1);
    column_t column;
    column.frame_slots = tables->scheme.frame_slots;
    column.stride_bytes = 4 * count;
    uint32_t seen = 0;
    for (uint32_t i = 0; i < count; position += pieces[i++].slots) {
        const void *table = tables_at(tables, pieces[i].table);
        column.word = words + i;
        for (uint32_t done = 0, all = frames * column.frame_slots; done < all;) {
            uint32_t first = (position + done) % (32 * RX_RING_WORDS);
            bool on_seam = first >= seam_slot;
            first -= on_seam ? seam_slot : 0;
            column.slots = on_seam ? seam : ring;
            column.position = first;
            column.end = min_u32(first + all - done, on_seam ? 32 : seam_slot);
            if (pieces[i].slots <= 16) {
                seen |= gather_two_bytes(&column, table);
            } else if (pieces[i].slots <= 24) {
                seen |= gather_three_bytes(&column, table);
            } else {
                seen |= gather_four_bytes(&column, table);
            }
            done += column.position - first;
        }
    }
    return seen;
}

uint32_t gather_errors(const tables_t *tables, const uint32_t *words) {
    uint32_t errors = 0;
    for (uint32_t i = 0; i < tables->scheme.rx_piece_count; i++) {
        errors += words[i] >> LIMIT_CHUNK_SLOTS;
    }
    return errors;
}

void gather_chunks(const tables_t *tables, const uint32_t *words, uint32_t frames,
                   uint32_t *chunks) {
    const piece_t *pieces = tables_at(tables, tables->scheme.rx_pieces);
    const piece_t *end = pieces + tables->scheme.rx_piece_count;
    uint32_t chunk = 0;
    while (frames--) {
        for (const piece_t *piece = pieces; piece != end; piece++) {
            chunk |= *words++;
            if (piece->advance) {
                *chunks++ = chunk;
                chunk = 0;
            }
        }
    }
}
