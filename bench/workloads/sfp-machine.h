/* soft-fp's settings for an m68k with no FPU: 32-bit words, rounding to nearest, and no exceptions. */
#define _FP_W_TYPE_SIZE 32
#define _FP_W_TYPE unsigned long
#define _FP_WS_TYPE signed long
#define _FP_I_TYPE long
#define CMPtype int

#define __BIG_ENDIAN 4321
#define __BYTE_ORDER __BIG_ENDIAN

#define _FP_MUL_MEAT_S(R, X, Y) _FP_MUL_MEAT_1_wide(_FP_WFRACBITS_S, R, X, Y, umul_ppmm)
#define _FP_MUL_MEAT_D(R, X, Y) _FP_MUL_MEAT_2_wide(_FP_WFRACBITS_D, R, X, Y, umul_ppmm)
#define _FP_DIV_MEAT_S(R, X, Y) _FP_DIV_MEAT_1_udiv_norm(S, R, X, Y)
#define _FP_DIV_MEAT_D(R, X, Y) _FP_DIV_MEAT_2_udiv(D, R, X, Y)

/* An invalid operation gives the quiet NaN with no payload; otherwise the first NaN operand is passed on. */
#define _FP_NANFRAC_S _FP_QNANBIT_S
#define _FP_NANFRAC_D _FP_QNANBIT_D, 0
#define _FP_NANSIGN_S 0
#define _FP_NANSIGN_D 0
#define _FP_KEEPNANFRACP 1
#define _FP_QNANNEGATEDP 0
#define _FP_CHOOSENAN(format, words, R, X, Y, OP) \
    do {                                          \
        R##_c = FP_CLS_NAN;                       \
        R##_s = X##_s;                            \
        _FP_FRAC_COPY_##words(R, X);              \
    } while (0)

#define _FP_TININESS_AFTER_ROUNDING 0

#define strong_alias(name, other) extern __typeof(name) other __attribute__((alias(#name)));
