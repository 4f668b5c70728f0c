/* Usage: fuzzer CORPUS SEED INPUTS. fuzzing.py writes the corpus and runs this.
 *
 * An episode uploads a real scheme, bends some of its tables, descriptor and settings, keeps the
 * checksums right, starts it, and then mixes commands, stray bytes, slots and faults. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "crc.h"
#include "fuzz_host.h"
#include "fuzz_random.h"
#include "instrument.h"

#define MOST_SAMPLES 32U

typedef struct {
    scheme_message_t scheme;
    start_message_t start;
    uint8_t tables[LIMIT_TABLE_BYTES];
} sample_t;

static sample_t corpus[MOST_SAMPLES];
static uint64_t runs;
static uint64_t bent_runs;
static uint64_t frames_checked;

static uint32_t any_transport(void) { return one_in(8) ? TRANSPORT_UART : TRANSPORT_USB; }

static void store(uint32_t offset, const uint8_t *bytes, uint32_t count) {
    table_message_t message = {.offset = offset};
    memcpy(message.data, bytes, count);
    (void)host_command(TRANSPORT_USB, KIND_TABLE, &message, 4 + count);
}

static void restore_tables(const sample_t *sample) {
    for (uint32_t at = 0; at < sample->scheme.table_bytes; at += LIMIT_DATA_BYTES) {
        uint32_t count = min_u32(LIMIT_DATA_BYTES, sample->scheme.table_bytes - at);
        if (memcmp(host_peek_tables() + at, sample->tables + at, count) != 0) {
            store(at, sample->tables + at, count);
        }
    }
}

/* Mostly where the tables hold offsets, lengths and indices. */
static void bend_tables(const scheme_message_t *scheme) {
    const uint32_t places[] = {scheme->tx_pieces + (8 * below(scheme->tx_piece_count)),
                               scheme->rx_pieces + (8 * below(scheme->rx_piece_count)),
                               scheme->marker + (8 * below(3)), scheme->decode_table,
                               4 * below(scheme->table_bytes / 4)};
    uint8_t bytes[LIMIT_DATA_BYTES];
    const uint32_t place = below(5);
    const uint32_t count = place >= 3 && one_in(2) ? LIMIT_DATA_BYTES : 8;
    if (places[place] + count <= scheme->table_bytes) {
        memcpy(bytes, host_peek_tables() + places[place], count);
        if (count == 8) {
            bend(bytes, count);
        } else {
            scramble(bytes, count);
        }
        store(places[place], bytes, count);
    }
}

/* Changes that keep the sums right: two pieces trade ends, or a table nearly leaves the upload. */
static void rearrange(scheme_message_t *scheme) {
    const bool tx = one_in(2);
    const uint32_t count = tx ? scheme->tx_piece_count : scheme->rx_piece_count;
    const uint32_t offset = tx ? scheme->tx_pieces : scheme->rx_pieces;
    const uint32_t near_end = scheme->table_bytes - (4 * below(1U << below(11)));
    piece_t pieces[LIMIT_DATA_BYTES / sizeof(piece_t)];
    if (count == 0 || count > sizeof pieces / sizeof(piece_t) || one_in(3)) {
        *(one_in(2) ? &scheme->decode_table : &scheme->marker) = near_end;
        return;
    }
    memcpy(pieces, host_peek_tables() + offset, count * sizeof(piece_t));
    piece_t *one = &pieces[below(count)];
    piece_t *other = &pieces[below(count)];
    if (one_in(2)) {
        one->table = near_end;
    } else {
        const uint16_t advance = one->advance;
        one->advance = other->advance;
        other->advance = advance;
    }
    store(offset, (const uint8_t *)pieces, count * (uint32_t)sizeof(piece_t));
}

static bool describe(scheme_message_t scheme, uint32_t bends) {
    for (; bends; bends--) {
        bend(&scheme, sizeof scheme);
    }
    if (scheme.table_bytes <= LIMIT_TABLE_BYTES && !one_in(64)) {
        scheme.table_crc = crc32(host_peek_tables(), scheme.table_bytes);
    }
    return host_command(any_transport(), KIND_SCHEME, &scheme, sizeof scheme);
}

static bool start_run(start_message_t start) {
    static const uint8_t orders[] = {7, 15, 23, 31};
    start.tx_mode = (uint8_t)(one_in(2) ? TX_MODE_PATTERN : below(TX_MODE_PATTERN + 1));
    start.rx_mode = (uint8_t)(one_in(4) ? below(RX_MODE_FRAMES) : RX_MODE_COUNTERS - below(2));
    start.prbs_order = orders[below(4)];
    start.prbs_state = random_word();
    start.frame_limit = one_in(2) ? below(300) : 0;
    start.lead_in_frames = below(20);
    start.inject = (uint8_t)(one_in(2) ? below(INJECT_SLIP + 1) : INJECT_NONE);
    start.inject_count = below(100);
    start.inject_first = below(60);
    start.inject_every = 1 + below(60);
    start.inject_slot = (uint16_t)below(rig_tables()->scheme.frame_slots);
    start.flags = (uint8_t)below(16);
    while (one_in(3)) {
        bend(&start, sizeof start);
    }
    return host_command(any_transport(), KIND_START, &start, sizeof start);
}

static void queue_symbols(void) {
    symbols_message_t message = {.position = rig_run()->queue.head};
    const uint32_t count = one_in(8) ? LIMIT_DATA_BYTES : below(64);
    scramble(message.data, count);
    message.position = one_in(8) ? odd_value(message.position) : message.position;
    /* Now and then, until the queue is full. */
    for (uint32_t left = one_in(200) ? 80 : 1; left; left--, message.position += count) {
        (void)host_command(any_transport(), KIND_SYMBOLS, &message, 4 + count);
    }
}

static void any_command(void) {
    static const uint32_t lengths[] = {0, 4, sizeof(scheme_message_t), sizeof(start_message_t)};
    uint8_t body[HOST_BODY_BYTES] = {0};
    uint32_t kind = one_in(4) ? below(256) : below(KIND_ASK_BEACON + 2);
    uint32_t bytes = one_in(8) ? below(HOST_BODY_BYTES + 1) : lengths[below(4)] + one_in(8);
    if ((kind == KIND_STOP || kind == KIND_BOOTSEL) && !one_in(4)) {
        kind = KIND_THRESHOLD; /* or few runs would last */
    }
    if (one_in(2)) {
        scramble(body, bytes);
    }
    while (!one_in(3)) {
        bend(body, min_u32(bytes, 64));
    }
    (void)host_command(any_transport(), kind, body, bytes);
}

static void stray_bytes(void) {
    uint8_t body[HOST_BODY_BYTES];
    uint8_t wire[2 * HOST_BODY_BYTES];
    uint32_t count = below(one_in(8) ? HOST_BODY_BYTES : 24);
    scramble(body, count);
    if (one_in(2)) {
        host_write(any_transport(), body, count);
        return;
    }
    count = host_encode(wire, 1 + below(KIND_ASK_BEACON), body, count);
    if (one_in(2)) {
        bend(wire, count);
    } else {
        count = below(count);
    }
    host_write(any_transport(), wire, count);
}

/* The board's own light, with few errors or many; or noise, darkness or glare. */
static void pass_slots(void) {
    const uint32_t kind = below(10);
    const uint32_t thinning = 1 + below(7);
    for (uint32_t words = below(one_in(64) ? 1000 : 48); words; words--) {
        uint32_t word = kind < 5 ? 0 : UINT32_MAX;
        for (uint32_t i = 0; kind >= 5 && kind < 9 && i < (kind == 5 ? 1 : thinning); i++) {
            word &= random_word();
        }
        word ^= kind > 0 && kind < 9 ? board_tx_ring[rig.tx_words % TX_RING_WORDS] : 0;
        (void)rig_clock_word(&word);
    }
    host_settle();
}

static void mishap(void) {
    switch (below(6)) {
    case 0:
        rig.stalled = true;
        break;
    case 1:
        rig_leap(random_word() >> (2 + below(30)));
        break;
    case 2:
        host.listening = false;
        break;
    case 3:
        instrument_host_lost(any_transport());
        break;
    case 4:
        rig.time_ns += UINT64_C(1000000) * (LIMIT_HOST_TIMEOUT_MS + 1);
        host_settle();
        REQUIRE(!rig.running || !host.listening);
        break;
    default:
        rig.time_ns += UINT64_C(1000000) * below(200);
    }
    host_settle();
}

static void play(const sample_t *sample) {
    for (uint32_t steps = below(100); steps; steps--) {
        uint32_t choice = below(100);
        if (choice < 20) {
            pass_slots();
        } else if (choice < 35) {
            queue_symbols();
        } else if (choice < 55) {
            stray_bytes();
        } else if (choice < 57) {
            mishap();
        } else if (choice < 59) {
            runs += start_run(sample->start);
        } else if (choice < 62) {
            host.listening = true;
            host_settle();
        } else {
            any_command();
        }
    }
    host.listening = true;
    host_settle();
}

static void episode(const sample_t *sample) {
    REQUIRE(host_command(TRANSPORT_USB, KIND_STOP, "", 0) && !rig.running);
    restore_tables(sample);
    bool bent = !one_in(3);
    uint32_t table_bends = bent ? below(3) : 0;
    for (uint32_t i = 0; i < table_bends; i++) {
        bend_tables(&sample->scheme);
    }
    scheme_message_t scheme = sample->scheme;
    if (bent && table_bends == 0) {
        rearrange(&scheme);
    }
    bool described = describe(scheme, bent ? below(2) : 0);
    for (uint32_t tries = 0; tries < 8 && bent && !described; tries++) {
        restore_tables(sample);
        described = describe(sample->scheme, 1 + below(3));
    }
    for (uint32_t i = below(4); i; i--) {
        queue_symbols();
    }
    bool started = start_run(sample->start) || start_run(sample->start);
    runs += started;
    bent_runs += started && described && bent;
    play(sample);
    frames_checked +=
        started ? rig_run()->receiver.checker.segments.counters.tally.frames_delivered : 0;
}

static uint32_t load(const char *path) {
    FILE *file = fopen(path, "rb");
    REQUIRE(file);
    uint32_t count = 0;
    for (sample_t *next = corpus; fread(&next->scheme, sizeof next->scheme, 1, file); next++) {
        REQUIRE(fread(&next->start, sizeof next->start, 1, file) == 1);
        REQUIRE(fread(next->tables, next->scheme.table_bytes, 1, file) == 1);
        REQUIRE(++count < MOST_SAMPLES);
    }
    REQUIRE(fclose(file) == 0 && count);
    return count;
}

int main(int argc, char **argv) {
    REQUIRE(argc == 4);
    const uint32_t samples = load(argv[1]);
    const uint64_t inputs = strtoull(argv[3], NULL, 10);
    random_seed(strtoull(argv[2], NULL, 10));
    while (host.inputs < inputs) {
        /* A large sample is as likely as a small one, but gets fewer episodes. */
        const sample_t *sample = &corpus[below(samples)];
        host_reset();
        for (uint32_t left = 1 + (200000 / sample->scheme.table_bytes); left; left--) {
            episode(sample);
        }
    }
    printf("inputs %" PRIu64 "\nruns %" PRIu64 "\nruns_on_bent_tables %" PRIu64
           "\nframes_checked %" PRIu64 "\n",
           host.inputs, runs, bent_runs, frames_checked);
    for (uint32_t i = 1; i <= REFUSAL_QUEUE_FULL; i++) {
        printf("refusal_%" PRIu32 " %" PRIu64 "\n", i, host.refusals[i]);
    }
    for (uint32_t i = 0; i <= KIND_BEACON - KIND_IDENTITY; i++) {
        printf("message_%" PRIx32 " %" PRIu64 "\n", KIND_IDENTITY + i, host.heard[i]);
    }
    return 0;
}
