/* The express way of a private call between G.711 and AMR-WB, compiled.
 *
 * It does what Receiver.receive, Sender._send_express and Amr.encode do for a packet that just
 * follows the one before, and gives the same bytes. It leaves any other packet to them, before it
 * has changed anything. The structures are those of lane.py and codecs/loan.py.
 */
#include <errno.h>
#include <math.h>
#include <netinet/in.h>
#include <stdint.h>
#include <string.h>
#include <sys/socket.h>

enum { SAMPLES = 160, HEADER = 12, MARKER = 0x80, SAMPLING = 800, TERM = 50 };
enum { SID = 9, NO_DATA = 15, SID_UPDATE = 0x10, LONGEST_PAUSE = 6 };
enum { HANGOVER = 7, SID_INTERVAL = 8, IDLE_LEVEL = 8, FAINT = 64, LOUDEST_REST = 260 };
enum { LOOK_AHEAD = 64 }; /* samples */
enum { DONE, LEFT, UNSENT };

struct coding {
    const void *law;
    union {
        int (*encode)(void *, int, const int16_t *, uint8_t *, int);
        void (*decode)(void *, const uint8_t *, int16_t *, int);
    };
    void *state;
    int (*resample)(void *, uint32_t, const int16_t *, uint32_t *, int16_t *, uint32_t *);
    void *resampler;
    const uint16_t *bits;
    int32_t to_amr, octet_align, plain_start, plain_size;
    int32_t mode, dtx, request, faint, quiet, settled;
    int32_t noise_low, noise_high, frame_size;
    uint8_t frame[64], noise_sid[8];
    int16_t earlier[SAMPLES], latest[SAMPLES], encoded[SAMPLES];
};

struct flow {
    uint32_t payload_type, sequence, timestamp, step, ssrc;
};

union address {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
};

struct lane {
    double arrival, jitter;
    struct flow in, out;
    int32_t phase, marker, frames, packets, octets, level_count, levels[TERM / 5];
    int32_t out_descriptor, status, error, received_size, sent_size;
    union address source, destination, from;
    struct coding coding;
    uint8_t sent[HEADER + SAMPLES], received[2048];
};

int lane_size(void) { return sizeof(struct lane); }

static uint32_t read_be(const uint8_t *at, int size) {
    uint32_t value = 0;
    while (size--) value = value << 8 | *at++;
    return value;
}

static void write_be(uint8_t *at, int size, uint32_t value) {
    for (; size--; value >>= 8) at[size] = value;
}

static int rms(const int16_t *pcm, int count) {
    int64_t sum = 0;
    for (int n = 0; n < count; n++) sum += pcm[n] * pcm[n];
    return sqrt((double)sum / count);
}

static void resample(struct coding *c, const int16_t *in, uint32_t taken, int16_t *out,
                     uint32_t given) {
    c->resample(c->resampler, 0, in, &taken, out, &given);
}

/* The size of the frame to send, 0 for none, or -1 if this frame is one for Amr.encode. */
static int encode(struct coding *c, const int16_t *pcm, int level, const uint8_t **frame) {
    static const int16_t silence[SAMPLES];
    int faint = level <= FAINT && c->dtx ? c->faint + 1 : 0;
    int known = c->noise_low <= level && level < c->noise_high;
    int quiet = known ? c->quiet + 1 : 0;
    if (!known && faint > HANGOVER) return -1;
    if (quiet > HANGOVER ? c->frame_size > LONGEST_PAUSE : !c->state) return -1;
    c->faint = faint, c->quiet = quiet;
    if (quiet > HANGOVER) {
        *frame = c->noise_sid;
        return (quiet - HANGOVER - 1) % SID_INTERVAL ? 0 : LONGEST_PAUSE;
    }
    *frame = c->frame;
    if (c->settled && 0 < faint && faint <= HANGOVER) return c->frame_size;

    int16_t wide[2 * SAMPLES];
    resample(c, level > IDLE_LEVEL ? pcm : silence, SAMPLES, wide, 2 * SAMPLES);
    int size = c->frame_size = c->encode(c->state, c->mode, wide, c->frame, c->dtx);
    c->settled = size > LONGEST_PAUSE && faint &&
                 rms(c->encoded + SAMPLES - LOOK_AHEAD, LOOK_AHEAD) <= 2 * FAINT;
    memcpy(c->encoded, pcm, sizeof c->encoded);
    if (size > LONGEST_PAUSE) return size;
    if (c->frame[0] >> 3 == NO_DATA) return 0;
    if (c->frame[5] & SID_UPDATE && level <= LOUDEST_REST) {
        memcpy(c->noise_sid, c->frame, LONGEST_PAUSE);
        c->noise_low = level / 2 - 8, c->noise_high = level * 3 / 2 + 9;
        c->quiet = HANGOVER + 1;
    }
    return size;
}

/* RFC 4867 4.3 and 4.4, for one frame. */
static int pack(const struct coding *c, const uint8_t *frame, int size, uint8_t *payload) {
    payload[0] = c->request << 4;
    if (c->octet_align) {
        memcpy(payload + 1, frame, size);
        return size + 1;
    }
    int bits = c->bits[frame[0] >> 3 & 15];
    payload[0] |= frame[0] >> 4 & 7;
    payload[1] = (frame[0] >> 2 & 3) << 6;
    for (int n = 1; n < size; n++) {
        uint8_t byte = n == size - 1 ? frame[n] & 0xFF << (-bits & 7) : frame[n];
        payload[n] |= byte >> 2;
        payload[n + 1] = byte << 6;
    }
    return (10 + bits + 7) / 8;
}

static int unpack(struct coding *c, const uint8_t *payload, int size) {
    if (size != c->plain_size) return 0;
    if ((int)(read_be(payload, 2) & (c->octet_align ? 0xFFFF : 0xFFC0)) != c->plain_start) return 0;
    int bits = c->bits[c->frame[0] >> 3], bytes = (bits + 7) / 8;
    c->frame_size = 1 + bytes;
    if (c->octet_align) {
        memcpy(c->frame + 1, payload + 2, bytes);
        return 1;
    }
    for (int n = 1; n <= bytes; n++)
        c->frame[n] = payload[n] << 2 | (n + 1 < size ? payload[n + 1] >> 6 : 0);
    c->frame[bytes] &= 0xFF << (-bits & 7);
    return 1;
}

/* Turns `received` into `sent`, which is empty in a pause. Returns 0 if it leaves the packet. */
int lane_step(struct lane *l, double now) {
    struct coding *c = &l->coding;
    const uint8_t *in = l->received, *payload = in + HEADER;
    int size = l->received_size - HEADER, sent = 0, speech = 1, level = 0;
    int sampled = l->phase < SAMPLES;
    int16_t pcm[SAMPLES];
    if (l->frames == TERM || size < 2 || in[0] != 0x80 || (in[1] & 0x7F) != l->in.payload_type ||
        read_be(in + 2, 2) != (l->in.sequence & 0xFFFF) || read_be(in + 4, 4) != l->in.timestamp ||
        read_be(in + 8, 4) != l->in.ssrc)
        return 0;

    if (c->to_amr) {
        const uint8_t *frame;
        if (size != SAMPLES) return 0;
        for (int n = 0; n < SAMPLES; n++) pcm[n] = ((const int16_t *)c->law)[payload[n]];
        if ((size = encode(c, pcm, level = rms(pcm, SAMPLES), &frame)) < 0) return 0;
        memcpy(c->earlier, c->latest, sizeof pcm);
        memcpy(c->latest, pcm, sizeof pcm);
        speech = size > LONGEST_PAUSE;
        if (size) sent = pack(c, frame, size, l->sent + HEADER);
    } else {
        int16_t wide[2 * SAMPLES];
        if (!unpack(c, payload, size)) return 0;
        c->decode(c->state, c->frame, wide, 0);
        resample(c, wide, 2 * SAMPLES, pcm, SAMPLES);
        for (sent = 0; sent < SAMPLES; sent++)
            l->sent[HEADER + sent] = ((const uint8_t *)c->law)[(uint16_t)pcm[sent] >> 2];
        if (sampled) level = rms(pcm, SAMPLES);
    }

    l->sent_size = sent ? HEADER + sent : 0;
    if (sent) {
        l->sent[0] = 0x80;
        l->sent[1] = l->out.payload_type | (speech ? l->marker : 0);
        write_be(l->sent + 2, 2, ++l->out.sequence);
        write_be(l->sent + 4, 4, l->out.timestamp);
        write_be(l->sent + 8, 4, l->out.ssrc);
        l->packets++, l->octets += sent;
    }
    l->marker = speech ? 0 : MARKER;
    if (sampled) l->levels[l->level_count++] = level;
    l->phase = (l->phase + SAMPLES) % SAMPLING;
    l->jitter += (fabs(now - l->arrival - SAMPLES / 8000.0) - l->jitter) / 16;
    l->arrival = now;
    l->frames++, l->in.sequence++;
    l->in.timestamp += l->in.step, l->out.timestamp += l->out.step;
    return 1;
}

static int same_address(const union address *a, const union address *b) {
    if (a->any.sa_family != b->any.sa_family || a->v4.sin_port != b->v4.sin_port) return 0;
    if (a->any.sa_family == AF_INET) return a->v4.sin_addr.s_addr == b->v4.sin_addr.s_addr;
    return !memcmp(&a->v6.sin6_addr, &b->v6.sin6_addr, sizeof a->v6.sin6_addr);
}

/* Serves each ready descriptor that has a lane. Those that still need the worker, because they
 * have no lane or their lane's status says so, move to the front. Returns how many those are. */
int lane_turn(struct lane **lanes, int known, int32_t *ready, int count, double now) {
    for (int to_amr = 0; to_amr < 2; to_amr++) { /* one codec at a time keeps the caches warm */
        for (int sending = 0; sending < 2; sending++) {
            for (int n = 0; n < count; n++) {
                struct lane *l = ready[n] < known ? lanes[ready[n]] : NULL;
                if (!l || l->coding.to_amr != to_amr) continue;
                socklen_t size = sizeof l->from;
                if (!sending) {
                    l->sent_size = 0;
                    l->received_size =
                        recvfrom(ready[n], l->received, sizeof l->received, 0, &l->from.any, &size);
                    if (l->received_size >= 0 &&
                        !(same_address(&l->from, &l->source) && lane_step(l, now)))
                        l->status = LEFT;
                } else if (l->sent_size && sendto(l->out_descriptor, l->sent, l->sent_size, 0,
                                                  &l->destination.any, size) < 0) {
                    l->status = UNSENT, l->error = errno;
                }
            }
        }
    }
    int left = 0;
    for (int n = 0; n < count; n++)
        if (ready[n] >= known || !lanes[ready[n]] || lanes[ready[n]]->status != DONE)
            ready[left++] = ready[n];
    return left;
}
