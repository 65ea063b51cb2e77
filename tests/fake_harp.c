/* A stand-in for PicoQuant's MHLib, or with HYDRA for HHLib. fake_harp.py explains its options.
 * No thread runs: each call first adds to the FIFO what the device would have recorded by now. */
#include "fake_library.h"

#ifdef HYDRA
#define API(name) HH_##name
enum { IS_HYDRA = 1, BASE_PS = 1, MOST_SYNC_HZ = 12500000, MOST_RECORDS = 1 << 17 };
#else
#define API(name) MH_##name
enum { IS_HYDRA = 0, BASE_PS = 5, MOST_SYNC_HZ = 78000000, MOST_RECORDS = 1 << 20 };
#endif
enum { DEVICES = 8, INPUTS = 4, SYNC = INPUTS, T2 = 2, T3 = 3 };
enum { FIFO_FULL = 2, SYNC_LOST = 4, RUNNING = 0x20 };
/* Photons come on inputs 0 and 1. In T2 each SYNC pulse is a record too. */
enum { STREAMS = 3 };

static int opened, mode, calibrated, divider, binning, control, marker_mask, enabled[INPUTS + 1];
static int running, waiting, flags, late_reads;
static double rates_from_s, started_s, paced_s, duration_s, tick_s;
static uint64_t made[STREAMS], periods, written, taken, size, n_reads, replayed, replay_count;
static uint32_t *fifo;
static const uint32_t *replay;
/* Level, edge or zero crossing, and offset of each input, and then of the SYNC. */
int fake_inputs[INPUTS + 1][3], fake_start_edge;

static int fault(int d) {
    if (d < 0 || d >= DEVICES || !(opened >> d & 1)) return -10;
    return OPTION(unplugged) ? -37 : 0;
}
#define OPEN if (fault(d)) return fault(d)
#define READY OPEN; if (!mode) return -22
#define WITHIN(value, low, high) if ((value) < (low) || (value) > (high)) return -17

/* A full FIFO drops the record, be it a photon or an overflow, and marks nothing. */
static inline void put(uint32_t record) {
    if (written - taken == size) flags |= FIFO_FULL;
    else fifo[written++ & (size - 1)] = record;
}

static inline int time_bits(void) { return mode == T3 ? 10 : 25; }

static inline void put_overflows(uint64_t tick) {
    uint64_t most = (1u << time_bits()) - 1;
    while (tick >> time_bits() > periods) {
        uint64_t count = (tick >> time_bits()) - periods;
        count = count < most ? count : most;
        put(0xFE000000u | (count == 1 && OPTION(awkward) ? 0 : count));
        periods += count;
    }
}

static inline void put_event(uint32_t kind, uint64_t tick, uint32_t nanotime) {
    put_overflows(tick);
    put(kind << 25 | (mode == T3 ? nanotime << 10 : 0) | (tick & ((1u << time_bits()) - 1)));
}

static inline void swap_last_two(void) {
    uint32_t *last = &fifo[(written - 1) & (size - 1)], *before = &fifo[(written - 2) & (size - 1)];
    uint32_t record = *last;
    if (written - taken >= 2 && !((record | *before) >> 31)) *last = *before, *before = record;
}

static void add_events(uint64_t now) {
    double rates_hz[STREAMS] = {fake_options[first_rate_hz] * enabled[0],
                                fake_options[second_rate_hz] * enabled[1],
                                mode == T2 ? fake_options[sync_hz] * enabled[SYNC] : 0};
    uint64_t steps[STREAMS], bits[STREAMS], next[STREAMS];
    int awkward_records = OPTION(awkward), dropping = OPTION(more_flags) & 0x40;
    for (int s = 0; s < STREAMS; s++) {
        steps[s] = rates_hz[s] > 0 ? 65536 / (rates_hz[s] * tick_s) + 0.5 : 0;
        bits[s] = scramble(made[s] + 1 + ((uint64_t)s << 56));
        next[s] = steps[s] ? tick_of(made[s], bits[s], steps[s]) : UINT64_MAX;
    }
    for (;;) {
        int s = next[1] < next[0];
        if (next[2] < next[s]) s = 2;
        if (next[s] >= now) return;
        if (!dropping || made[s] % 2) put_event(s == 2 ? 64 : s, next[s], bits[s] >> 36 & 0x7FF);
        if (awkward_records && made[s] % 16 == 0) swap_last_two();
        if (marker_mask && s == 0 && made[s] % 100 == 0) put_event(64 | marker_mask, next[s], 0);
        bits[s] = scramble(++made[s] + 1 + ((uint64_t)s << 56));
        next[s] = tick_of(made[s], bits[s], steps[s]);
    }
}

static double elapsed_s(void) { return fake_options[read_s] ? paced_s : now_s() - started_s; }

static void catch_up(void) {
    if (!running || waiting) return;
    flags |= OPTION(more_flags);
    if (replay) {
        while (replayed < replay_count && written - taken < size) put(replay[replayed++]);
    } else if (mode == T3 && !fake_options[sync_hz]) {
        flags |= SYNC_LOST;
    } else {
        uint64_t now = fmin(elapsed_s(), duration_s) / tick_s;
        add_events(now);
        if (!OPTION(mute)) put_overflows(now);
    }
}

int API(GetLibraryVersion)(char *text) { strcpy(text, "3.0"); return 0; }

int API(GetErrorString)(char *text, int code) {
    strcpy(text, code == -17 ? "ERROR_INVALID_ARGUMENT" : "fake fault");
    return 0;
}

int API(OpenDevice)(int d, char *serial) {
    WITHIN(d, 0, DEVICES - 1);
    if (!APPLIES(devices, d)) return -1;
    if (APPLIES(locked, d) || opened >> d & 1) return -2;
    opened |= 1 << d;
    sprintf(serial, "104000%d", d);
    return 0;
}

int API(CloseDevice)(int d) { opened &= ~(1 << d); return 0; }

int API(Initialize)(int d, int wanted_mode, int clock) {
    OPEN;
    WITHIN(wanted_mode, T2, T3);
    WITHIN(clock, 0, 0);
    mode = wanted_mode, divider = 1, calibrated = !IS_HYDRA, binning = control = marker_mask = 0;
    for (int input = 0; input <= INPUTS; input++) enabled[input] = 1;
    rates_from_s = now_s();
    return 0;
}

int API(GetHardwareInfo)(int d, char *model, char *part, char *version) {
    READY;
    strcpy(model, IS_HYDRA ? "HydraHarp 400" : "MultiHarp 150 4P");
    strcpy(part, "930000");
    strcpy(version, "2.0");
    return 0;
}

int API(GetFeatures)(int d, int *bits) { READY; *bits = OPTION(features); return 0; }
int API(GetNumOfInputChannels)(int d, int *count) { READY; *count = INPUTS; return 0; }
int API(GetBaseResolution)(int d, double *ps, int *steps) { READY; *ps = BASE_PS, *steps = 24; return 0; }

int API(SetSyncDiv)(int d, int wanted) {
    READY;
    if (running) return -16;
    if (wanted < 1 || wanted > 16 || wanted & (wanted - 1)) return -17;
    divider = wanted, rates_from_s = now_s();
    return 0;
}

static int set_level(int input, int level, int shape) {
    WITHIN(level, IS_HYDRA ? 0 : -1200, IS_HYDRA ? 1000 : 1200);
    WITHIN(shape, 0, IS_HYDRA ? 40 : 1);
    fake_inputs[input][0] = level, fake_inputs[input][1] = shape;
    return 0;
}

static int set_offset(int input, int ps) {
    WITHIN(ps, -99999, 99999);
    fake_inputs[input][2] = ps;
    return 0;
}

#define INPUT READY; WITHIN(input, 0, INPUTS - 1)
int API(SetSyncChannelOffset)(int d, int ps) { READY; return set_offset(SYNC, ps); }
int API(SetInputChannelOffset)(int d, int input, int ps) { INPUT; return set_offset(input, ps); }
int API(SetInputChannelEnable)(int d, int input, int on) { INPUT; enabled[input] = on; return 0; }
int API(SetBinning)(int d, int b) { READY; WITHIN(b, 0, 23); binning = b; return mode == T3 ? 0 : -18; }
int API(SetOffset)(int d, int ns) { READY; return mode == T3 ? 0 : -18; }
int API(GetResolution)(int d, double *ps) { READY; *ps = BASE_PS << binning; return mode == T3 ? 0 : -18; }
int API(SetMarkerEdges)(int d, int a, int b, int c, int e) { READY; return OPTION(features) & 4 ? 0 : -19; }

int API(SetMarkerEnable)(int d, int a, int b, int c, int e) {
    READY;
    if (!(OPTION(features) & 4)) return -19;
    marker_mask = a | b << 1 | c << 2 | e << 3;
    return 0;
}

int API(SetMeasControl)(int d, int wanted, int start_edge, int stop_edge) {
    READY;
    control = wanted, fake_start_edge = start_edge;
    return 0;
}

void fake_trigger(void) { waiting = 0, started_s = now_s(), paced_s = 0; }

int API(StartMeas)(int d, int ms) {
    READY;
    WITHIN(ms, 1, 360000000);
    if (!calibrated) return -23;
    if (running) return -16;
    size = OPTION(fifo_records);
    fifo = realloc(fifo, 4 * size);
    memset(made, 0, sizeof made);
    periods = written = taken = replayed = flags = late_reads = 0;
    duration_s = fmin(ms / 1e3, fake_options[longest_s]);
    tick_s = mode == T2 ? BASE_PS * 1e-12 : (OPTION(divided_ticks) ? divider : 1) / fake_options[sync_hz];
    running = waiting = 1;
    if (control != 2) fake_trigger();
    return 0;
}

int API(StopMeas)(int d) {
    READY;
    catch_up();
    running = waiting = 0;
    if (OPTION(stop_empties)) taken = written;
    return 0;
}

int API(CTCStatus)(int d, int *over) {
    READY;
    *over = !running || waiting || elapsed_s() >= duration_s;
    return 0;
}

int API(GetFlags)(int d, int *bits) { READY; catch_up(); *bits = flags | running * RUNNING; return 0; }

static int counted(double rate_hz) { return now_s() < rates_from_s + fake_options[settle_s] ? 0 : rate_hz; }

/* Pulses that come too fast after the divider are missed. */
int API(GetSyncRate)(int d, int *hz) {
    READY;
    *hz = counted(fake_options[sync_hz] / fmax(ceil(fake_options[sync_hz] / divider / MOST_SYNC_HZ), 1));
    return 0;
}

int API(GetCountRate)(int d, int input, int *hz) {
    INPUT;
    *hz = counted(input > 1 ? 0 : fake_options[input ? second_rate_hz : first_rate_hz]);
    return 0;
}

int API(GetWarnings)(int d, int *bits) { READY; *bits = OPTION(warnings); return 0; }

int API(GetWarningsText)(int d, char *text, int bits) {
    READY;
    memset(text, 0, 16384);
    sprintf(text, "WARNING_%X:\nThe library explains it.\n\n", bits);
    return 0;
}

static int read_fifo(uint32_t *buffer, uint64_t most, int *got) {
    /* The caller is held up after its look at the flags. */
    started_s -= fake_options[stall_s];
    paced_s += fake_options[read_s] + fake_options[stall_s];
    fake_options[stall_s] = 0;
    catch_up();
    uint64_t n = written - taken < most ? written - taken : most, luck = scramble(++n_reads) >> 32;
    if (OPTION(uneven) && n) n = n_reads % 4 ? n - luck % ((n + 1) / 2) : 0;
    if (IS_HYDRA && n > 128) n -= n % 128;
    /* The last records come only a few reads after the time is over. */
    if (running && !waiting && elapsed_s() >= duration_s && late_reads++ < 4) n = 0;
    for (uint64_t i = 0; i < n; i++) buffer[i] = fifo[taken++ & (size - 1)];
    if (n < most) buffer[most - 1] = 0;
    *got = n;
    return 0;
}

#ifdef HYDRA
int HH_Calibrate(int d) { READY; calibrated = 1; return 0; }
int HH_SetSyncCFD(int d, int level, int zero) { READY; return set_level(SYNC, level, zero); }
int HH_SetInputCFD(int d, int input, int level, int zero) { INPUT; return set_level(input, level, zero); }

int HH_ReadFiFo(int d, uint32_t *buffer, int count, int *got) {
    READY;
    WITHIN(count, 128, MOST_RECORDS);
    return count % 128 ? -17 : read_fifo(buffer, count, got);
}
#else
int MH_SetSyncEdgeTrg(int d, int level, int edge) { READY; return set_level(SYNC, level, edge); }
int MH_SetInputEdgeTrg(int d, int input, int level, int edge) { INPUT; return set_level(input, level, edge); }
int MH_SetSyncChannelEnable(int d, int on) { READY; enabled[SYNC] = on; return 0; }
int MH_ReadFiFo(int d, uint32_t *buffer, int *got) { READY; return read_fifo(buffer, MOST_RECORDS, got); }
#endif

/* Controls for tests. */
void fake_replay(const uint32_t *records, uint32_t count) { replay = records, replay_count = count; }
void fake_shift_clock(double seconds) { started_s -= seconds, paced_s += seconds; }
int fake_opened(void) { return opened; }
int fake_running(void) { return running; }
