/* The receiver turns the times of edges into symbols, which ppm_reader.c turns into packets.
 *
 * A phase-locked loop rounds each edge to a slot boundary, and writes the slots into a ring. The
 * synchronizer in core/, which is that of ppmlink's own firmware, finds the frames in the ring.
 * Each of their symbols is then decoded to the nearest codeword. */
#include "ppm_private.h"

#if HAS_RECEIVER

#include <string.h>

#include "core/bits.h"
#include "core/sync.h"

/* Phases are counted in slots, with 32 bits of fraction. */
#define ONE_SLOT (INT64_C(1) << 32)
/* After a run this long, the next burst may come from another clock, so the loop starts again. */
#define PAUSE_SLOTS (64U + PPM_LONGEST_RUN)
/* A longer run is cut short, since this much of it already ends any lock and any packet. */
#define MOST_RUN_SLOTS (16U * LIMIT_RX_RING_BYTES)

extern const tables_t ppm_sync_tables;

/* Each entry is a time shifted left by one, with the new level in bit 0. Only the interrupt writes
 * `queued`, and only the main loop writes `taken`. */
static volatile uint32_t edges[PPM_EDGE_QUEUE];
static volatile uint32_t queued, taken, lost_edges;
_Static_assert((PPM_EDGE_QUEUE & (PPM_EDGE_QUEUE - 1)) == 0, "PPM_EDGE_QUEUE is not a power of 2");

static struct {
    uint32_t timer_mask; /* 0 until the receiver has been started */
    uint32_t time;       /* of the last edge or call */
    bool has_time;
    int64_t nominal_rate; /* slots in a tick */
    int64_t rate;
    int64_t phase;   /* how far `time` is past the last slot that has been counted */
    int64_t stretch; /* how much later falling edges are than rising ones */
    uint32_t run;    /* slots counted since the last edge */
    bool lit;
    uint32_t owed; /* slots that have been counted, but are not yet in the ring */
    bool owed_lit;
} loop;

static struct {
    uint32_t ring[RX_RING_WORDS];
    uint32_t written;
    sync_t sync;
    uint32_t next_frame; /* where a frame would begin if none were missing */
    uint32_t frame;      /* where the frame that is being read begins */
    uint32_t frame_slot;
    uint32_t symbols_left;
    bool missing; /* the frame that is being read stands for one that was not delivered */
} rx;

bool ppm_receive_begin(uint32_t slot_rate_hz, uint32_t timer_hz, unsigned timer_bits) {
    memset(&loop, 0, sizeof loop);
    memset(&rx, 0, sizeof rx);
    queued = taken = lost_edges = 0;
    ppm_reader_reset();
    if (slot_rate_hz == 0 || timer_hz / 4 < slot_rate_hz || timer_bits > 32 ||
        (UINT64_C(1) << timer_bits) / 16 < timer_hz / slot_rate_hz) {
        return false;
    }
    loop.timer_mask = low_mask(min_u32(timer_bits, 31));
    loop.rate = loop.nominal_rate = ONE_SLOT * slot_rate_hz / timer_hz;
    loop.run = PAUSE_SLOTS;
    return true;
}

void ppm_receive_edge(uint32_t time, bool lit) {
    const uint32_t count = queued;
    if (count - taken == PPM_EDGE_QUEUE) {
        lost_edges = lost_edges + 1;
        return;
    }
    edges[count % PPM_EDGE_QUEUE] = (time << 1) | lit;
    queued = count + 1;
}

uint32_t ppm_receive_lost_edges(void) { return lost_edges; }

/* Return the ticks from the loop's time to `time`. The result can be negative, because an edge may
 * come between a reading of the timer and the call that is given that reading. */
static int64_t ticks_until(uint32_t time) {
    const int64_t ticks = loop.has_time ? (time - loop.time) & loop.timer_mask : 0;
    const int64_t wrap = (int64_t)loop.timer_mask + 1;
    return ticks < wrap - (wrap / 4) ? ticks : ticks - wrap;
}

/* Move the loop on to `time`, and count the whole slots that end at least `margin` before it. */
static void count_slots(uint32_t time, int64_t margin) {
    loop.phase += ticks_until(time) * loop.rate;
    loop.time = time;
    loop.has_time = true;
    const int64_t slots = loop.phase > margin ? (loop.phase - margin) / ONE_SLOT : 0;
    loop.phase -= slots * ONE_SLOT;
    loop.owed = min_u32((uint32_t)slots, MOST_RUN_SLOTS);
    loop.owed_lit = loop.lit;
    loop.run = min_u32(loop.run + loop.owed, PAUSE_SLOTS);
}

/* Round an edge to the nearest slot boundary, and correct the loop by a share of its error. The
 * phase takes a larger share after a longer run, in which the clocks have drifted further. */
static void follow_edge(uint32_t time, bool lit) {
    const int64_t offset = lit ? 0 : loop.stretch;
    count_slots(time, offset - (ONE_SLOT / 2));
    const int64_t error = loop.phase - offset;
    if (loop.run == PAUSE_SLOTS || error < -ONE_SLOT) {
        loop.phase = loop.stretch = 0;
        loop.rate = loop.nominal_rate;
    } else {
        /* The error is scaled to 16 bits of fraction, so that the division is a 32-bit one. */
        const int32_t run = (int32_t)min_u32(loop.run, 64);
        const int32_t small_error = (int32_t)(error / 65536);
        const int64_t reach = loop.nominal_rate / 32;
        loop.phase -= (int64_t)(small_error * (run + 3) / (run + 16)) * 65536;
        loop.rate -= loop.nominal_rate * small_error / (65536 * 256);
        loop.rate = loop.rate > loop.nominal_rate + reach   ? loop.nominal_rate + reach
                    : loop.rate < loop.nominal_rate - reach ? loop.nominal_rate - reach
                                                            : loop.rate;
        /* Edges show the stretch only modulo a slot. An estimate that noise has led well past half
         * a slot is therefore a slot out, and starts again. */
        loop.stretch += lit ? 0 : error / 8;
        if (5 * loop.stretch > 3 * ONE_SLOT || 5 * loop.stretch < -3 * ONE_SLOT) {
            loop.stretch = 0;
        }
    }
    loop.run = 0;
    loop.lit = lit;
}

/* Write up to a word of the owed slots, which is as many as the ring is sure to have room for. */
static void write_slots(void) {
    const uint32_t used = rx.written % 32;
    const uint32_t count = min_u32(loop.owed, 32 - used);
    uint32_t *word = &rx.ring[(rx.written / 32) % RX_RING_WORDS];
    *word = (*word & low_mask(used)) | (loop.owed_lit ? UINT32_MAX >> (32 - count) << used : 0);
    rx.written += count;
    loop.owed -= count;
}

/* Decode the frame's next symbol to the nearest codeword, the lowest if there is a tie, and pass it
 * to the reader. Packets use only the first 2^PPM_SYMBOL_BITS codewords. */
static bool read_symbol(ppm_packet_t *packet) {
    rx.symbols_left--;
    if (rx.missing) {
        return ppm_reader_feed(0, SYMBOL_LOST, packet);
    }
    uint8_t heard[CODEWORD_BYTES] = {0};
    for (uint32_t i = 0; i < PPM_SYMBOL_SLOTS; rx.frame_slot++) {
        if (slot_in(ppm_data_bits, rx.frame_slot)) {
            const uint32_t lit = ring_slots(rx.ring, rx.frame + rx.frame_slot) & 1;
            heard[i / 8] |= (uint8_t)(lit << (i % 8));
            i++;
        }
    }
    uint32_t least = UINT32_MAX;
    uint32_t best = 0;
    reliability_t reliability = SYMBOL_CERTAIN;
    for (uint32_t symbol = 0; symbol < PPM_ALPHABET && least; symbol++) {
        uint32_t distance = 0;
        for (uint32_t i = 0; i < CODEWORD_BYTES; i++) {
            distance += count_ones(heard[i] ^ ppm_codeword_bits[(symbol * CODEWORD_BYTES) + i]);
        }
        if (distance <= least) {
            reliability = distance == least ? SYMBOL_TIED : SYMBOL_CERTAIN;
            best = distance == least ? best : symbol;
            least = distance;
        }
    }
    return best >> PPM_SYMBOL_BITS ? ppm_reader_feed(0, SYMBOL_LOST, packet)
                                   : ppm_reader_feed(best, reliability, packet);
}

/* Take one step of the synchronizer, or return false if it needs more slots. Each frame that it has
 * passed over is read as missing, so that the later symbols of a packet keep their places. */
static bool synchronize(void) {
    const uint32_t position = (uint32_t)rx.sync.position;
    rx.missing = (int32_t)(position - rx.next_frame) > PPM_FRAME_SLOTS / 2;
    if (rx.missing) {
        rx.next_frame += PPM_FRAME_SLOTS;
        rx.symbols_left = PPM_SYMBOLS_PER_FRAME;
        return true;
    }
    uint32_t mismatches = 0;
    delivery_t delivery;
    if (!sync_step(&rx.sync, &ppm_sync_tables, rx.ring, rx.written - position, &mismatches, 1,
                   &delivery)) {
        return false;
    }
    if (delivery.frames) {
        rx.frame = position;
        rx.frame_slot = 0;
        rx.next_frame = position + PPM_FRAME_SLOTS;
        rx.symbols_left = PPM_SYMBOLS_PER_FRAME;
    }
    return true;
}

/* Each stage runs only when all the later ones have nothing to do, so none can overrun the next. */
bool ppm_receive(uint32_t now, ppm_packet_t *packet) {
    while (loop.timer_mask) {
        if (rx.symbols_left) {
            if (read_symbol(packet)) {
                return true;
            }
        } else if (synchronize()) {
            continue;
        } else if (loop.owed) {
            write_slots();
        } else if (taken != queued) {
            const uint32_t edge = edges[taken % PPM_EDGE_QUEUE];
            taken = taken + 1;
            if ((edge & 1) != loop.lit) {
                follow_edge(edge >> 1, edge & 1);
            }
        } else if (ticks_until(now) > 0 || !loop.has_time) {
            /* The last slot is left open, since an edge that is still to come may round into it. */
            count_slots(now, ONE_SLOT);
        } else {
            break;
        }
    }
    return false;
}

#endif
