/* The interface of an EVS library, with no codec in it. FAULT says what goes wrong. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define IS(name) (strcmp(getenv("FAULT"), name) == 0)
#ifdef FIXED_POINT
#define NAME(name) name##_fx
#else
#define NAME(name) name
#endif

__attribute__((constructor)) static void loaded(void) { if (IS("load")) abort(); }
unsigned long encoder_size(void) { return sizeof(long); }
unsigned long decoder_size(void) { return 1; }
unsigned long encoder_ind_list_size(void) { return 1; }
void encoder_set_opts(void) {}
void encoder_set_brate(long *state, unsigned long rate) { *state = rate; }
void decoder_set_Fs(void) {}
void decoder_inc_ini_frame(void) {}
void NAME(init_encoder)(void) { puts("a library may print"); }
void NAME(init_decoder)(void) {}
void NAME(destroy_encoder)(void) {}
void destroy_decoder(void) {}
void NAME(reset_indices_enc)(void) {}
void NAME(read_indices_from_djb)(void) { if (IS("decode")) raise(SIGSEGV); }
void NAME(evs_dec)(void) {}

void NAME(evs_enc)(void) {
    if (IS("encode")) raise(SIGSEGV);
    if (IS("exit")) exit(0);
    if (IS("hang")) pause();
}

void indices_to_serial(long *state, char *out, short *bits) { *bits = IS("size") ? 8 : *state / 50; }
void syn_output(float *from, short count, short *pcm) { pcm[0] = IS("silence") ? 0 : 8000; }
