#include "fuzz_host.h"

#include <stddef.h>
#include <string.h>

#include "crc.h"
#include "instrument.h"

#if defined(__SANITIZE_ADDRESS__)
#define FENCES
#elif defined(__has_feature)
#if __has_feature(address_sanitizer)
#define FENCES
#endif
#endif
#ifdef FENCES
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(address, size) ((void)(address), (void)(size))
#define ASAN_UNPOISON_MEMORY_REGION(address, size) ((void)(address), (void)(size))
#endif

#define MOST_STEPS 200000U

host_t host;

static uint16_t token;
static uint32_t replies; /* with that token */
static uint32_t refusal;
static uint32_t fence = LIMIT_TABLE_BYTES;

/* What the latest run has reported so far. */
static struct {
    uint32_t runs;
    tally_t tally;
} seen;

/* To the sanitizer, table memory from here on does not exist. */
static void move_fence(uint32_t offset) {
    if (offset != fence) {
        uint8_t *bytes = rig_tables()->bytes;
        ASAN_UNPOISON_MEMORY_REGION(bytes + fence, LIMIT_TABLE_BYTES - fence);
        ASAN_POISON_MEMORY_REGION(bytes + offset, LIMIT_TABLE_BYTES - offset);
        fence = offset;
    }
}

const uint8_t *host_peek_tables(void) {
    move_fence(LIMIT_TABLE_BYTES);
    return rig_tables()->bytes;
}

void host_reset(void) {
    rig_reset();
    memset(&seen, 0, sizeof seen);
    host.listening = true;
}

static void check_state(void) {
    const run_t *run = rig_run();
    REQUIRE(run->running == rig.running);
    REQUIRE(fifo_count(&run->queue) <= LIMIT_QUEUE_BYTES);
    if (run->runs != seen.runs) {
        memset(&seen, 0, sizeof seen);
        seen.runs = run->runs;
    }
    if (run->running && run->start.tx_mode != TX_MODE_OFF) {
        uint32_t ahead = run->sender.writer.words - (uint32_t)rig.tx_words;
        REQUIRE(ahead > 0 && ahead < TX_RING_WORDS);
    }
    if (run->running && run->start.rx_mode == RX_MODE_COUNTERS) {
        const counters_message_t *counters = &run->receiver.checker.segments.counters;
        const tally_t *tally = &counters->tally;
        const scheme_message_t *scheme = &rig_tables()->scheme;
        const uint64_t symbols = tally->frames_delivered * scheme->frame_symbols;
        REQUIRE(tally->frames_sent >= seen.tally.frames_sent);
        REQUIRE(tally->frames_delivered >= seen.tally.frames_delivered);
        REQUIRE(tally->frames_delivered <= tally->frames_sent);
        REQUIRE(!run->start.frame_limit || tally->frames_sent <= run->start.frame_limit);
        /* Each slip of less than a frame may round to one more. */
        REQUIRE(tally->frames_sent * scheme->frame_slots <= 16 * rig.rx_bytes);
        REQUIRE(tally->symbol_errors <= symbols && tally->ties <= symbols);
        REQUIRE(tally->symbol_error_runs <= tally->symbol_errors);
        REQUIRE(tally->symbol_errors <= tally->bit_errors);
        REQUIRE(tally->bit_errors <= tally->bit_error_squares);
        REQUIRE(counters->sync_error_runs <= tally->frames_sent - tally->frames_delivered);
        REQUIRE(counters->relocks <= counters->lock_losses);
        seen.tally = *tally;
    }
}

static uint32_t expected_bytes(uint32_t kind, const message_t *body, uint32_t bytes) {
    switch (kind) {
    case KIND_IDENTITY:
        return sizeof body->identity;
    case KIND_DESCRIPTION:
        return sizeof body->description;
    case KIND_BEACON:
        return sizeof body->beacon;
    case KIND_FILLER:
        REQUIRE(bytes >= offsetof(filler_message_t, data) && bytes <= sizeof body->filler);
        return bytes;
    case KIND_DONE:
        return 0;
    case KIND_ERROR:
        return sizeof body->error;
    case KIND_STATUS:
        return sizeof body->status;
    case KIND_COUNTERS:
        return sizeof body->counters;
    case KIND_SAMPLES:
        REQUIRE(bytes > offsetof(samples_message_t, data) && bytes <= sizeof body->samples);
        return bytes;
    default:
        REQUIRE(kind == KIND_FRAMES && body->frames.count && bytes <= sizeof body->frames);
        return bytes;
    }
}

static void hear(const uint8_t *wire, uint32_t count) {
    uint8_t plain[HOST_BODY_BYTES];
    uint32_t length = 0;
    REQUIRE(count < sizeof plain);
    for (uint32_t at = 0; at < count;) {
        uint32_t code = wire[at];
        REQUIRE(at + code <= count);
        memcpy(plain + length, wire + at + 1, code - 1);
        length += code - 1;
        at += code;
        if (code != 0xff && at < count) {
            plain[length++] = 0;
        }
    }
    REQUIRE(length >= 8 && length - 8 <= sizeof(message_t) && crc32(plain, length) == CRC_RESIDUE);
    header_t header;
    message_t body;
    memcpy(&header, plain, sizeof header);
    memcpy(&body, plain + sizeof header, length - 8);
    REQUIRE(length - 8 == expected_bytes(header.kind, &body, length - 8));
    host.heard[header.kind - KIND_IDENTITY]++;
    if (header.token == token) {
        replies++;
        refusal = header.kind == KIND_ERROR ? body.error.refusal : REFUSAL_NONE;
        REQUIRE(refusal <= REFUSAL_QUEUE_FULL && (refusal || header.kind != KIND_ERROR));
    }
}

/* The board writes whole messages only. */
static bool drain(fifo_t *out) {
    static uint8_t bytes[4096];
    const uint32_t count = fifo_count(out);
    REQUIRE(count <= out->mask + 1);
    if (!host.listening || count == 0) {
        return false;
    }
    fifo_read(out, bytes, count);
    for (const uint8_t *at = bytes; at < bytes + count;) {
        const uint8_t *end = memchr(at + 1, 0, (size_t)(bytes + count - at - 1));
        REQUIRE(*at == 0 && end);
        hear(at + 1, (uint32_t)(end - at - 1));
        at = end + 1;
    }
    return true;
}

void host_settle(void) {
    const tables_t *tables = rig_tables();
    const bool backlog = fifo_count(&rig.in[0]) && fifo_count(&rig.in[1]);
    for (uint32_t steps = 0, idle = 0; idle < 2; steps++) {
        REQUIRE(steps < MOST_STEPS);
        /* A run forbids writing, unless one port's STOP comes just before the other's TABLE. */
        bool sealed = rig.running && tables->valid && host.listening && !backlog;
        move_fence(sealed ? tables->scheme.table_bytes : LIMIT_TABLE_BYTES);
        bool worked = instrument_step();
        worked |= drain(&rig.out[0]);
        worked |= drain(&rig.out[1]);
        idle = worked ? 0 : idle + 1;
    }
    check_state();
}

uint32_t host_encode(uint8_t *wire, uint32_t kind, const void *body, uint32_t bytes) {
    uint8_t plain[HOST_BODY_BYTES + 8];
    token = (uint16_t)((token % UINT16_MAX) + 1);
    const header_t header = {.kind = (uint8_t)kind, .token = token};
    memcpy(plain, &header, sizeof header);
    memcpy(plain + sizeof header, body, bytes);
    const uint32_t crc = crc32(plain, bytes + 4);
    memcpy(plain + bytes + 4, &crc, sizeof crc);

    uint32_t code_at = 1;
    uint32_t length = 2;
    wire[0] = 0;
    for (uint32_t i = 0; i < bytes + 8; i++) {
        if (plain[i]) {
            wire[length++] = plain[i];
        }
        if (!plain[i] || length - code_at == 0xff) {
            wire[code_at] = (uint8_t)(length - code_at);
            code_at = length++;
        }
    }
    wire[code_at] = (uint8_t)(length - code_at);
    wire[length++] = 0;
    return length;
}

void host_write(uint32_t transport, const uint8_t *bytes, uint32_t count) {
    host.inputs++;
    fifo_write(&rig.in[transport], bytes, min_u32(count, fifo_room(&rig.in[transport])));
    host_settle();
}

bool host_command(uint32_t transport, uint32_t kind, const void *body, uint32_t bytes) {
    static run_t run;
    static uint8_t wire[2 * HOST_BODY_BYTES];
    const tables_t *tables = rig_tables();
    const scheme_message_t scheme = tables->scheme;
    const bool valid = tables->valid;
    const rig_t before = rig;
    memcpy(&run, rig_run(), sizeof run);

    /* Its leading zero may complete an earlier message, which then has effects of its own. */
    const bool alone = rig_port(transport)->length == 0 && fifo_count(&rig.in[transport]) == 0;
    const uint32_t length = host_encode(wire, kind, body, bytes);
    replies = 0;
    refusal = REFUSAL_NONE;
    host_write(transport, wire, length);
    if (!host.listening) {
        return false;
    }
    const bool ignored = kind >= 0x80 || bytes > sizeof(message_t);
    const bool silent = ignored || (kind == KIND_SYMBOLS && refusal == REFUSAL_NONE);
    REQUIRE(replies == (silent ? 0 : 1));
    host.refusals[refusal] += !ignored;
    if (alone && (ignored || refusal)) {
        REQUIRE(memcmp(&run, rig_run(), sizeof run) == 0);
        REQUIRE(valid == tables->valid && memcmp(&scheme, &tables->scheme, sizeof scheme) == 0);
        REQUIRE(rig.threshold_pin == before.threshold_pin && rig.baud == before.baud);
        REQUIRE(rig.threshold_level == before.threshold_level);
        REQUIRE(rig.bootsel_requests == before.bootsel_requests);
    }
    return !ignored && !refusal;
}
