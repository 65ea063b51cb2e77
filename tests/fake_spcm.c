/* A stand-in for Becker & Hickl's SPCM DLL. fake_spcm.py builds it and explains its options.
 * No thread runs: each call first adds to the FIFO what the card would have recorded by now. */
#include "fake_library.h"

enum { CARDS = 4, MODULES = 32, PARAMETERS = 50 };
enum { DIVIDER = 5, LATCH_DELAY = 14, COLLECT_TIME = 15, STOP_ON_TIME = 18, DITHER = 20,
       ROUTING_MODE = 25, MODE = 27, TRIGGER = 38, RATE_TIME = 40, MACRO_CLOCK = 41,
       MASTER_CLOCK = 49 };
enum { INVALID = 8, OVERFLOW = 4, GAP = 2, MARK = 1 };

static const struct { short id; float low, high, step, initial; } RANGES[] = {
    {0, -500, 0, 500 / 255., -20}, {1, 5, 80, 1, 80},  {2, -96, 96, 96 / 127., 0},
    {3, 5, 20, 1, 5},              {4, -96, 96, 96 / 127., 0}, {5, 1, 4, 1, 4},
    {6, 4, 16, 1, 4},              {7, -500, -20, 500 / 255., -20}, {8, 50, 5000, 50.033574 / 5, 50},
    {9, 1, 15, 1, 1},              {10, 0, 100, 100 / 255., 0}, {11, 0, 100, 100 / 255., 10},
    {12, 0, 100, 100 / 255., 80},  {13, 6, 12, 2, 10}, {14, 0, 255, 1, 0},
    {15, 0, 1e5, 0, 0.01},         {18, 0, 1, 1, 1},   {19, 0, 1, 1, 1},
    {25, 0, 65535, 1, 0},          {27, 0, 5, 1, 0},   {38, 0, 65535, 1, 0},
    {40, 0.05, 1, 0, 1},           {41, 0, 4, 1, 0},   {49, 0, 1, 1, 0},
    {20, 0, 256, 32, 0},
};
#define N_RANGES (sizeof RANGES / sizeof *RANGES)

typedef struct {
    float values[PARAMETERS];
    int claimed, sequencer, armed, waiting, overflowed, gap_due, stop_bits;
    double started_s, rates_from_s, counted_sync_hz;
    uint64_t photon, periods, written, read, size, replayed, replay_words;
    uint16_t *fifo;
    const uint16_t *replay;
} Card;

static Card cards[CARDS];
static int initialised, simulation;
static uint64_t n_reads;

static int type(void) { return simulation ? simulation : OPTION(model); }
static int exists(int m) { return m < (simulation ? CARDS : OPTION(modules)); }

static int fifo_type(const Card *c) {
    int mode = c->values[MODE];
    return type() == 630 ? (mode == 2 || mode == 3 ? mode : 0) : mode == 1 ? 7 : mode == 5 ? 9 : 0;
}

static double sync_rate_hz(const Card *c) {
    return OPTION(sync) ? fake_options[sync_hz] * (c == cards ? 1 : fake_options[second_sync]) : 0;
}

static double tick_s(const Card *c) {
    int source = c->values[MACRO_CLOCK];
    return type() == 630 ? 50e-9 : source ? (1 << (source - 1)) / sync_rate_hz(c) : 25e-9;
}

static int init_status(int m) {
    if (!initialised || !exists(m)) return -1;
    return APPLIES(locked, m) ? -6 : APPLIES(broken, m) ? -4 : 0;
}

static int fault(int m) {
    if (!initialised) return -28;
    if (m < 0 || m >= MODULES) return -32;
    if (m >= CARDS || !cards[m].claimed) return -33;
    return APPLIES(unplugged, m) ? -27 : 0;
}
#define CARD if (fault(m)) return fault(m); Card *c = &cards[m]

/* A full FIFO drops the record, be it a photon or an overflow, and flags the next one. */
static inline void put(Card *c, int kind, int flags, uint32_t body, uint16_t third) {
    if (c->size - (c->written - c->read) < (kind == 2 ? 3u : 2u)) {
        c->overflowed = c->gap_due = 1;
        return;
    }
    if (c->gap_due) flags |= GAP;
    c->gap_due = 0;
    body |= kind != 2 ? (uint32_t)flags << 28
                      : (flags & INVALID) << 9 | (flags & OVERFLOW) << 11 | (flags & GAP) << 13;
    c->fifo[c->written++ & (c->size - 1)] = body;
    c->fifo[c->written++ & (c->size - 1)] = body >> 16;
    if (kind == 2) c->fifo[c->written++ & (c->size - 1)] = third;
}

static inline int period_bits(int kind) { return kind == 2 ? 24 : kind == 3 ? 17 : 12; }

static void put_overflows(Card *c, int kind, uint64_t count) {
    c->periods += count;
    if (kind != 2) put(c, kind, INVALID | OVERFLOW, count, 0);
    else while (count--) put(c, kind, INVALID | OVERFLOW, 0, 0);
}

static inline void put_event(Card *c, int kind, int flags, uint64_t tick, uint64_t bits) {
    int width = period_bits(kind);
    if ((tick >> width) > c->periods + 1) put_overflows(c, kind, (tick >> width) - c->periods);
    if ((tick >> width) > c->periods) c->periods++, flags |= OVERFLOW;
    uint32_t macro = tick & ((1u << width) - 1), adc = ~bits >> 36 & 0xFFF;
    uint32_t routing = bits >> 32 & (OPTION(detectors) - 1);
    if (kind == 2) put(c, kind, flags, adc | (macro & 0xFF0000) | routing << 24, macro);
    else if (kind == 3) put(c, kind, flags, (adc & 0xFF) | macro << 8 | routing << 25, 0);
    else put(c, kind, flags, macro | (flags & MARK ? 1 : routing) << 12 | adc << 16, 0);
}

static void add_photons(int m, uint64_t now) {
    Card *c = &cards[m];
    double rate_hz = fake_options[m ? second_rate_hz : first_rate_hz];
    if (rate_hz <= 0 || !OPTION(sync)) return;
    int kind = fifo_type(c), width = period_bits(kind), awkward_records = OPTION(awkward);
    int markers = kind == 7 && ((int)c->values[ROUTING_MODE] & 0x100);
    uint64_t step = 65536 / (rate_hz * tick_s(c)) + 0.5, late = m ? OPTION(late_ticks) : 0;
    uint64_t salt = OPTION(twins) ? 1 : 1 + ((uint64_t)m << 56);
    for (;; c->photon++) {
        uint64_t i = c->photon, bits = scramble(i + salt), tick = tick_of(i, bits, step) + late;
        if (tick >= now) return;
        if (awkward_records && i % 16 == 0) {
            uint64_t next_bits = scramble(i + 1 + salt), next = tick_of(i + 1, next_bits, step) + late;
            /* With INVALID, an overflow flag would make this an overflow-count record. */
            if (tick >> width == c->periods || (markers && i % 32))
                put_event(c, kind, INVALID | (markers && i % 32 ? MARK : 0), tick, bits);
            if (next > tick && next < now && next >> width == tick >> width) {
                put_event(c, kind, 0, next, next_bits);
                c->photon++;
            }
        }
        put_event(c, kind, 0, tick, bits);
    }
}

static void catch_up(int m) {
    Card *c = &cards[m];
    if (!c->armed || c->waiting) return;
    double elapsed_s = now_s() - c->started_s;
    if (c->values[STOP_ON_TIME] && !simulation && elapsed_s >= c->values[COLLECT_TIME])
        elapsed_s = c->values[COLLECT_TIME], c->armed = 0, c->stop_bits = 0xC;
    if (APPLIES(quits, m)) c->armed = 0;
    if (c->replay) {
        while (c->replayed < c->replay_words && c->written - c->read < c->size)
            c->fifo[c->written++ & (c->size - 1)] = c->replay[c->replayed++];
        return;
    }
    uint64_t now = elapsed_s / tick_s(c), periods = now >> period_bits(fifo_type(c));
    add_photons(m, now);
    if (periods > c->periods && !APPLIES(mute, m))
        put_overflows(c, fifo_type(c), periods - c->periods);
}

short SPC_init(char *ini_file) {
    char line[200];
    FILE *file = fopen(ini_file, "r");
    if (!file) return -1;
    int good = fgets(line, sizeof line, file) && !strncmp(line, "; SPCM", 6);
    while (fgets(line, sizeof line, file)) {
        sscanf(line, "simulation = %d", &simulation);
        good &= line[strlen(line) - 1] == '\n';
    }
    fclose(file);
    if (!good) return -2;
    initialised = 1;
    short result = exists(0) ? 0 : -31;
    for (int m = 0; m < CARDS; m++) {
        for (size_t i = 0; i < N_RANGES; i++) cards[m].values[RANGES[i].id] = RANGES[i].initial;
        cards[m].claimed = !init_status(m);
        cards[m].sequencer = 1;
        cards[m].rates_from_s = INFINITY;
        cards[m].counted_sync_hz = -1;
        if (exists(m) && init_status(m)) result = init_status(m) == -6 ? -34 : -12;
    }
    return result;
}

short SPC_close(void) { initialised = 0; return 1; }
short SPC_get_init_status(short m) { return init_status(m); }
short SPC_get_mode(void) { return simulation; }

short SPC_get_module_info(short m, short *info) {
    if (m < 0 || m >= MODULES) return -32;
    short in_use = !exists(m) ? 0 : APPLIES(locked, m) ? -1 : cards[m].claimed;
    short fields[6] = {exists(m) ? type() : -1, 1, m, in_use, init_status(m), 0};
    memcpy(info, fields, sizeof fields);
    return 0;
}

short SPC_get_eeprom_data(short m, char *data) {
    if (fault(m)) return fault(m);
    memset(data, 0x7F, 94);
    snprintf(data, 16, "SPC-%d", type());
    snprintf(data + 16, 16, "3F00%d", 22 + m);
    return 0;
}

short SPC_get_version(short m, uint16_t *version) { *version = 0x207; return fault(m); }

short SPC_set_mode(short mode, short force_use, int32_t *in_use) {
    int any = 0;
    if (mode != simulation || force_use) return -13;
    for (int m = 0; m < MODULES; m++) {
        if (in_use[m] && init_status(m)) return -34;
        if (m < CARDS) any |= cards[m].claimed = in_use[m];
    }
    return any ? 0 : -31;
}

static int range_of(short id) {
    if (type() == 630 && (id == MACRO_CLOCK || id == MASTER_CLOCK || id == RATE_TIME)) return -26;
    for (size_t i = 0; i < N_RANGES; i++)
        if (RANGES[i].id == id) return i;
    return -10;
}

short SPC_set_parameter(short m, short id, float value) {
    CARD;
    int i = range_of(id);
    if (i < 0) return i;
    if (value < RANGES[i].low || value > RANGES[i].high) return -11;
    if (id == DITHER && value > 128 && type() != 630) return -11;
    if (id == MASTER_CLOCK) {
        for (int other = 0; other < CARDS; other++) cards[other].values[id] = 0;
        if (OPTION(clock_refused)) return 0;
    }
    double step = id == LATCH_DELAY && type() != 630 ? 10 : RANGES[i].step;
    c->values[id] = id == DIVIDER && value == 3 ? 2 : step ? round(value / step) * step : value;
    return 0;
}

short SPC_get_parameter(short m, short id, float *value) {
    CARD;
    if (range_of(id) < 0) return range_of(id);
    *value = id == MASTER_CLOCK && OPTION(clock_fixed) ? 2 : c->values[id];
    return 0;
}

short SPC_enable_sequencer(short m, short enable) { CARD; c->sequencer = enable; return 0; }

short SPC_get_fifo_init_vars(short m, short *fifo, short *stream, int32_t *clock, uint32_t *header) {
    CARD;
    int by_sync = type() != 630 && c->values[MACRO_CLOCK];
    if (by_sync && c->counted_sync_hz < 0) return -30;
    int32_t tick = by_sync && !c->counted_sync_hz ? 0 : tick_s(c) * 1e10 + 0.5;
    if (fifo) *fifo = fifo_type(c);
    if (stream) *stream = 1;
    if (clock) *clock = tick;
    if (header) *header = fifo_type(c) == 2 ? 0x1000u | tick << 16 : 0x80000000u | tick;
    return 0;
}

static int bus_role(const Card *c) { return (int)c->values[TRIGGER] & 0x3000; }

/* Start a card's clock, and with a master's those of the slaves that are waiting for it. */
void fake_trigger(short m) {
    double start_s = now_s();
    for (int other = 0; other < CARDS; other++) {
        Card *c = &cards[other];
        int follows = bus_role(&cards[m]) == 0x3000 && bus_role(c) == 0x1000 && OPTION(bus_cable);
        if (c->waiting && (other == m || follows)) c->waiting = 0, c->started_s = start_s;
    }
}

short SPC_start_measurement(short m) {
    CARD;
    if (c->sequencer) return -24;
    if (c->armed || !fifo_type(c)) return -20;
    c->size = OPTION(fifo_words) ? OPTION(fifo_words) : type() == 630 ? 1 << 19 : 1 << 22;
    c->fifo = realloc(c->fifo, 2 * c->size);
    c->photon = c->periods = c->written = c->read = c->replayed = 0;
    c->overflowed = c->gap_due = c->stop_bits = 0;
    c->armed = c->waiting = 1;
    if (bus_role(c) != 0x1000 && !((int)c->values[TRIGGER] & 3)) fake_trigger(m);
    return 0;
}

short SPC_stop_measurement(short m) {
    CARD;
    catch_up(m);
    c->armed = c->waiting = 0;
    c->stop_bits |= 0x10;
    if (OPTION(stop_empties)) c->read = c->written;
    return 0;
}

short SPC_test_state(short m, short *state) {
    CARD;
    catch_up(m);
    /* The top bit is set so that a caller who forgets the mask sees a negative state. */
    *state = (short)(0x8000 | c->stop_bits | (c->armed ? 0xC0 : 0) | (c->overflowed ? 0x400 : 0) |
                     (c->read == c->written ? 0x800 : 0) | (c->waiting ? 0x1000 : 0));
    return 0;
}

short SPC_read_fifo(short m, uint32_t *count, uint16_t *data) {
    CARD;
    catch_up(m);
    uint64_t n = c->written - c->read < *count ? c->written - c->read : *count;
    if (OPTION(uneven) && n) n -= (scramble(++n_reads) >> 32) % ((n + 1) / 2);
    if (n) {
        uint64_t at = c->read & (c->size - 1), first = n < c->size - at ? n : c->size - at;
        memcpy(data, c->fifo + at, 2 * first);
        memcpy(data + first, c->fifo, 2 * (n - first));
    }
    c->read += n;
    *count = n;
    return 0;
}

short SPC_get_fifo_usage(short m, float *usage) {
    CARD;
    catch_up(m);
    *usage = c->size ? (double)(c->written - c->read) / c->size : 0;
    return 0;
}

short SPC_clear_rates(short m) { CARD; c->rates_from_s = now_s(); return 0; }

short SPC_read_rates(short m, float *rates) {
    CARD;
    if (now_s() < c->rates_from_s + c->values[RATE_TIME] * fake_options[rate_wait]) return -30;
    c->rates_from_s = now_s();
    c->counted_sync_hz = sync_rate_hz(c) / (OPTION(divided_rate) ? c->values[DIVIDER] : 1);
    rates[0] = OPTION(sync_counter) ? c->counted_sync_hz : 0;
    rates[1] = fake_options[m ? second_rate_hz : first_rate_hz];
    rates[2] = rates[3] = OPTION(sync) ? rates[1] : 0;
    return 0;
}

short SPC_get_sync_state(short m, short *state) { *state = OPTION(sync); return fault(m); }

short SPC_get_error_string(short code, char *text, short length) {
    if (code >= 0 || code < -55) return -29;
    snprintf(text, length, "%s", code == -11 ? "bad parameter value" : "fake fault");
    return 0;
}

/* Controls for tests. */
void fake_replay(short m, const uint16_t *words, uint32_t count) {
    cards[m].replay = words;
    cards[m].replay_words = count;
}
void fake_shift_clock(short m, double seconds) { cards[m].started_s -= seconds; }
int fake_claimed(short m) { return cards[m].claimed; }
int fake_armed(short m) { return cards[m].armed; }
