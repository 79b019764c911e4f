/* Runs decoded PTX one warp at a time. Threads that part at a branch join again at its post-dominator.
 *
 * A word that was never written holds POISON. Loading it marks the register as undefined, and the mark follows the
 * value. Such a value may be moved, or dropped by a select; it may not steer a branch, be an address or be a result.
 */
#include <math.h>
#include <stdint.h>
#include <string.h>

typedef uint16_t u16;
typedef int16_t s16;
typedef uint32_t u32;
typedef uint64_t u64;
typedef int32_t s32;
typedef int64_t s64;
typedef float f32;
typedef double f64;

#define WARP 32
#define EACH_LANE for (int i = 0; i < WARP; i++)
#define EACH_ACTIVE EACH_LANE if (mask >> i & 1)
#define LOCAL_WINDOW ((u64)1 << 62)
#define SECTOR 32
#define MOST_PATHS 1024

#define CONVERSIONS(type, word)                                                                       \
    static inline type to_##type(u64 bits) { word w = bits; type x; memcpy(&x, &w, sizeof x); return x; } \
    static inline u64 from_##type(type x) { word w; memcpy(&w, &x, sizeof x); return w; }
CONVERSIONS(u16, u16) CONVERSIONS(s16, u16)
CONVERSIONS(u32, u32) CONVERSIONS(s32, u32) CONVERSIONS(f32, u32)
CONVERSIONS(u64, u64) CONVERSIONS(s64, u64) CONVERSIONS(f64, u64)

#include "constants.h" /* POISON, and the enumerations that Python shares */

typedef struct { s64 kind, variant, guard, negated, d, a, b, c, offset, size, alignment, counted, line; } Instruction;
typedef struct { u64 begin, end, is_scratch; } Buffer;
typedef struct {
    const Instruction *code;
    u64 (*registers)[WARP];
    u32 *undefined; /* for each register, a bit for each lane */
    const Buffer *buffers;
    u32 *stacks;    /* [lane][word] */
    u32 *live;      /* for each word of a stack, whether it is in the frame of a function that is running */
    u64 *counts;
    s64 buffer_count, stack_words, clock, line;
} Machine;

static u32 lanes_where(const u64 *predicate) {
    u32 lanes = 0;
    EACH_LANE lanes |= (u32)(predicate[i] != 0) << i;
    return lanes;
}

static void calculate(s64 variant, u64 *restrict out, const u64 *as, const u64 *bs, const u64 *cs) {
    switch (variant) {
#include "operations.h"
    }
}

static void assign(Machine *m, s64 d, const u64 *values, u32 undefined, u32 mask) {
    if (mask == ~0u) memmove(m->registers[d], values, WARP * sizeof *values);
    else EACH_LANE m->registers[d][i] = mask >> i & 1 ? values[i] : m->registers[d][i];
    m->undefined[d] = (m->undefined[d] & ~mask) | (undefined & mask);
}

static int holds(const Buffer *buffer, u64 address, s64 size) {
    return address >= buffer->begin && address < buffer->end && buffer->end - address >= (u64)size;
}

/* A load, a store or an atomic addition. */
static int access_memory(Machine *m, const Instruction *in, u32 mask) {
    const Buffer *buffer = m->buffers, *last = buffer + m->buffer_count - 1;
    const u64 poison = in->size == 8 ? POISON * 0x100000001ull : POISON;
    u64 out[WARP] = {0}, sector = 0, moved = 0;
    u32 undefined = 0;
    if (m->undefined[in->a] & mask) return UNINITIALISED;
    EACH_ACTIVE {
        u64 address = m->registers[in->a][i] + in->offset, value = 0;
        int is_local = in->variant == LOCAL || (in->variant == GENERIC && address >= LOCAL_WINDOW);
        u32 *word = (u32 *)address;
        if (address & (in->alignment - 1)) return MISALIGNED;
        if (is_local) {
            u64 place = (address - (in->variant == GENERIC ? LOCAL_WINDOW : 0)) / 4;
            if (place >= (u64)m->stack_words - 1 || !m->live[place] || !m->live[place + in->size / 8]) return OUT_OF_BOUNDS;
            word = m->stacks + i * m->stack_words + place;
            moved += in->size;
        } else {
            if (!holds(buffer, address, in->size))
                for (buffer = m->buffers; !holds(buffer, address, in->size); buffer++)
                    if (buffer == last) return OUT_OF_BOUNDS;
            moved += SECTOR * (address / SECTOR != sector);
            sector = address / SECTOR;
        }
        if (in->kind != STORE) {
            out[i] = word[0] | (in->size == 8 ? (u64)word[1] << 32 : 0);
            undefined |= (u32)(word[0] == POISON || out[i] >> 32 == POISON) << i;
        }
        if (in->kind == LOAD) continue;
        value = out[i] + m->registers[in->b][i];
        if ((undefined | m->undefined[in->b]) >> i & 1) {
            if (!is_local && !buffer->is_scratch) return UNINITIALISED;
            value = poison;
        }
        word[0] = value;
        if (in->size == 8) word[1] = value >> 32;
    }
    m->counts[BYTES] += moved;
    if (in->kind != STORE) assign(m, in->d, out, undefined, mask);
    return 0;
}

static void set_frame(Machine *m, const Instruction *entry, u32 is_live) {
    for (s64 place = entry->offset / 4; place < (entry->offset + entry->size) / 4; place++) {
        m->live[place] = is_live;
        EACH_LANE m->stacks[i * m->stack_words + place] = POISON;
    }
}

/* Run the function whose ENTER is at `first` on the lanes of `mask`. Returns a fault, with `m->line` set, or 0. */
int run(Machine *m, s64 first, u32 mask) {
    struct { s64 next, join; u32 mask; } paths[MOST_PATHS], *path = paths;
    const Instruction *entry = m->code + first;
    path->next = first + 1, path->join = entry->variant, path->mask = mask;
    set_frame(m, entry, 1);
    while (path > paths || path->next != path->join) {
        if (path->next == path->join) { path--; continue; }
        const Instruction *in = m->code + path->next++;
        const u64 *a = m->registers[in->a], *b = m->registers[in->b], *c = m->registers[in->c];
        const u32 unknown_a = m->undefined[in->a], unknown_b = m->undefined[in->b], unknown_c = m->undefined[in->c];
        u64 out[WARP];
        int fault = 0;
        mask = path->mask, m->line = in->line, m->clock += CYCLES_PER_INSTRUCTION * in->counted;
        m->counts[WARP_INSTRUCTIONS] += in->counted;
        m->counts[THREAD_INSTRUCTIONS] += in->counted * __builtin_popcount(mask);
        if (in->guard) {
            if (m->undefined[in->guard] & mask) return UNINITIALISED;
            mask &= lanes_where(m->registers[in->guard]) ^ -(u32)in->negated;
            if (!mask) continue;
        }
        switch (in->kind) {
        case CALCULATE:
            calculate(in->variant, out, a, b, c);
            assign(m, in->d, out, unknown_a | unknown_b | unknown_c, mask);
            break;
        case SELECT: {
            u32 chosen = lanes_where(c);
            EACH_LANE out[i] = c[i] ? a[i] : b[i];
            assign(m, in->d, out, unknown_c | (unknown_a & chosen) | (unknown_b & ~chosen), mask);
            break;
        }
        case AND: case OR: { /* one known operand may settle the result */
            u32 flip = in->kind == AND ? ~0u : 0, x = lanes_where(a) ^ flip, y = lanes_where(b) ^ flip;
            EACH_LANE out[i] = ((x | y) ^ flip) >> i & 1;
            assign(m, in->d, out, (unknown_a | unknown_b) & ~((x & ~unknown_a) | (y & ~unknown_b)), mask);
            break;
        }
        case CLOCK:
            EACH_LANE out[i] = m->clock;
            assign(m, in->d, out, 0, mask);
            break;
        case LOAD: case STORE: case ATOMIC_ADD:
            fault = access_memory(m, in, mask);
            break;
        case CALL:
            fault = run(m, in->offset, mask);
            break;
        case BRANCH: /* to `offset`; the two sides join at `variant` */
            if (mask == path->mask) { path->next = in->offset; break; }
            if (path + 2 >= paths + MOST_PATHS) return TOO_DIVERGENT;
            path[1].next = path->next, path[1].join = in->variant, path[1].mask = path->mask & ~mask;
            path[2].next = in->offset, path[2].join = in->variant, path[2].mask = mask;
            path->next = in->variant;
            path += 2;
        }
        if (fault) return fault;
    }
    set_frame(m, entry, 0);
    return 0;
}
