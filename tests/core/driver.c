/* Works the rig on behalf of native.py, which declares the same requests and answer. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#endif

#include "instrument.h"
#include "rig.h"

enum { RESET, WRITE, CLOCK, LOOP, WAIT, LEAP, STALL, LISTEN, HOST_LOST, AGE, FLASH, SKIP };

typedef struct {
    uint32_t action;
    uint32_t bytes; /* of data that follow */
    uint64_t value;
} request_t;

typedef struct {
    uint8_t *bytes;
    uint32_t count;
    uint32_t room;
} buffer_t;

static buffer_t data;
static buffer_t heard[TRANSPORTS];
static buffer_t sent;
static bool listening;

static uint8_t *grow(buffer_t *buffer, uint32_t count) {
    if (buffer->count + count >= buffer->room) {
        buffer->room = (2 * (buffer->count + count)) + 1;
        buffer->bytes = realloc(buffer->bytes, buffer->room);
        REQUIRE(buffer->bytes);
    }
    buffer->count += count;
    return buffer->bytes + buffer->count - count;
}

/* Run the main loop until it would sleep. */
static void settle(void) {
    for (bool busy = true; busy;) {
        busy = instrument_step();
        for (uint32_t i = 0; i < TRANSPORTS; i++) {
            uint32_t count = fifo_count(&rig.out[i]);
            REQUIRE(count <= rig.out[i].mask + 1);
            if (listening && count) {
                fifo_read(&rig.out[i], grow(&heard[i], count), count);
                busy = true;
            }
        }
    }
}

/* Bytes that the board has no room for are lost, as on a UART. */
static void write_port(fifo_t *in) {
    for (uint32_t done = 0; done < data.count && fifo_room(in);) {
        uint32_t count = min_u32(data.count - done, fifo_room(in));
        fifo_write(in, data.bytes + done, count);
        done += count;
        settle();
    }
}

/* The processor gets a turn after every `stride` words. */
static void clock_words(uint64_t stride, bool looped) {
    for (uint32_t i = 0; i < data.count / 4; i++) {
        uint32_t word = 0;
        memcpy(&word, data.bytes + (4 * i), 4);
        word = rig_clock_word(looped ? NULL : &word);
        memcpy(grow(&sent, 4), &word, 4);
        if ((i + 1) % stride == 0) {
            settle();
        }
    }
}

/* As if the queue, the sequence number and the sums had already come this far. */
static void age(uint64_t count) {
    run_t *run = rig_run();
    segments_t *segments = &run->receiver.checker.segments;
    run->queue.head += (uint32_t)count;
    run->queue.tail += (uint32_t)count;
    run->receiver.sequence += (uint32_t)count;
    segments->counters.tally.frames_sent += count;
    segments->counters.tally.frames_delivered += count;
    segments->counters.tally.symbol_errors += count;
    segments->counters.tally.bit_errors += count;
    if (segments->sync_error_run) {
        segments->sync_error_run += count;
        segments->counters.sync_error_run_squares += count * count;
    }
}

/* Power up with `data` in the beacon's place in flash, and erased bytes after it. */
static void load_beacon(void) {
    static _Alignas(8) uint8_t flash[sizeof(stored_beacon_t) + LIMIT_BEACON_BYTES];
    REQUIRE(data.count <= sizeof flash);
    memset(flash, 0xff, sizeof flash);
    memcpy(flash, data.bytes, data.count);
    rig_reset();
    instrument_load_beacon((const void *)flash);
}

static void perform(const request_t *request) {
    switch (request->action) {
    case RESET:
        rig_reset();
        listening = true;
        break;
    case WRITE:
        write_port(&rig.in[request->value]);
        break;
    case CLOCK:
    case LOOP:
        clock_words(request->value, request->action == LOOP);
        break;
    case WAIT:
        rig.time_ns += 1000 * request->value;
        break;
    case LEAP:
        rig_leap(request->value);
        break;
    case STALL:
        rig.stalled = true;
        break;
    case LISTEN:
        listening = request->value != 0;
        break;
    case HOST_LOST:
        instrument_host_lost((uint32_t)request->value);
        break;
    case FLASH:
        load_beacon();
        break;
    case SKIP: /* as if the sender had kept up for this many more words, in whole rings */
        rig_run()->sender.writer.words += (uint32_t)request->value;
        rig_leap(request->value);
        break;
    default:
        age(request->value);
    }
    settle();
}

static void answer(void) {
    buffer_t *parts[] = {&heard[0], &heard[1], &sent};
    const uint32_t head[] = {heard[0].count, heard[1].count,      sent.count,          rig.running,
                             rig.baud,       rig.threshold_level, rig.bootsel_requests};
    REQUIRE(fwrite(head, sizeof head, 1, stdout) == 1);
    for (uint32_t i = 0; i < 3; i++) {
        REQUIRE(parts[i]->count == 0 || fwrite(parts[i]->bytes, parts[i]->count, 1, stdout) == 1);
        parts[i]->count = 0;
    }
    REQUIRE(fflush(stdout) == 0);
}

int main(void) {
#ifdef _WIN32
    _setmode(_fileno(stdin), _O_BINARY);
    _setmode(_fileno(stdout), _O_BINARY);
#endif
    request_t request;
    while (fread(&request, sizeof request, 1, stdin) == 1) {
        data.count = 0;
        REQUIRE(fread(grow(&data, request.bytes), 1, request.bytes, stdin) == request.bytes);
        perform(&request);
        answer();
    }
    return 0;
}
