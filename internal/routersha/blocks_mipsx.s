//go:build (mips || mipsle) && !purego

#include "textflag.h"

// The names are those of FIPS 180-4, section 6.2. Only instructions of MIPS32 release 1
// are used, which has no rotation.
//
// R8 to R15 are a to h. R1 walks the input and R2 the constants, up to R3. R4 counts the
// blocks. R5 to R7, R16 and R17 are scratch.

// The frame has the last 16 words of the schedule.
#define W(i) (4+4*((i)&15))(R29)

// XOR_ROTATED adds x, rotated right by n, to the sum by exclusive or.
#define XOR_ROTATED(n, x, sum) \
	SRL	$(n), x, R7; \
	XOR	R7, sum; \
	SLL	$(32-n), x, R7; \
	XOR	R7, sum

// BIG_SIGMA leaves in R5 the exclusive or of three rotations of x.
#define BIG_SIGMA(x, l, m, n) \
	SRL	$(l), x, R5; \
	SLL	$(32-l), x, R7; \
	XOR	R7, R5; \
	XOR_ROTATED(m, x, R5); \
	XOR_ROTATED(n, x, R5)

// LOAD reads a word of the input, a byte at a time, through the scratch register t.
#define LOAD(i, t) \
	MOVBU	(4*i+3)(R1), R5; \
	MOVBU	(4*i+2)(R1), R6; \
	MOVBU	(4*i+1)(R1), R7; \
	MOVBU	(4*i)(R1), t; \
	SLL	$8, R6; \
	SLL	$16, R7; \
	SLL	$24, t; \
	OR	R6, R5; \
	OR	R7, R5; \
	OR	t, R5; \
	MOVW	R5, W(i)

// EXPAND computes a later word of the schedule.
#define EXPAND(i, t) \
	MOVW	W(i+1), R6; \
	SRL	$3, R6, R5; \
	XOR_ROTATED(7, R6, R5); \
	XOR_ROTATED(18, R6, R5); \
	MOVW	W(i+14), R6; \
	SRL	$10, R6, t; \
	XOR_ROTATED(17, R6, t); \
	XOR_ROTATED(19, R6, t); \
	MOVW	W(i+9), R6; \
	MOVW	W(i), R7; \
	ADDU	t, R5; \
	ADDU	R6, R5; \
	ADDU	R7, R5; \
	MOVW	R5, W(i)

// ROUND takes the schedule's word in R5. Instead of moving the variables, the next round
// names them one place on. y comes in as b^c, and x goes out as a^b, which is the next b^c.
#define ROUND(i, a, b, c, d, e, f, gg, h, x, y) \
	MOVW	(4*i)(R2), R6; \
	ADDU	R5, h; \
	ADDU	R6, h; \
	BIG_SIGMA(e, 6, 11, 25); \
	ADDU	R5, h; \
	XOR	f, gg, R5; \
	AND	e, R5; \
	XOR	gg, R5; \
	ADDU	R5, h; \
	ADDU	h, d; \
	BIG_SIGMA(a, 2, 13, 22); \
	ADDU	R5, h; \
	XOR	a, b, x; \
	AND	x, y; \
	XOR	b, y; \
	ADDU	y, h

#define ADD_STATE(i, r) \
	MOVW	(4*i)(R5), R6; \
	ADDU	R6, r; \
	MOVW	r, (4*i)(R5)

// func compressAssembly(state *[8]uint32, k *[8][8]uint32, p *byte, count int)
TEXT ·compressAssembly(SB), NOSPLIT, $64-16
	MOVW	p+8(FP), R1
	MOVW	count+12(FP), R4
	MOVW	state+0(FP), R5
	MOVW	0(R5), R8
	MOVW	4(R5), R9
	MOVW	8(R5), R10
	MOVW	12(R5), R11
	MOVW	16(R5), R12
	MOVW	20(R5), R13
	MOVW	24(R5), R14
	MOVW	28(R5), R15

block:
	MOVW	k+4(FP), R2
	ADDU	$192, R2, R3
	XOR	R9, R10, R17
	LOAD(0, R16)
	ROUND(0, R8, R9, R10, R11, R12, R13, R14, R15, R16, R17)
	LOAD(1, R17)
	ROUND(1, R15, R8, R9, R10, R11, R12, R13, R14, R17, R16)
	LOAD(2, R16)
	ROUND(2, R14, R15, R8, R9, R10, R11, R12, R13, R16, R17)
	LOAD(3, R17)
	ROUND(3, R13, R14, R15, R8, R9, R10, R11, R12, R17, R16)
	LOAD(4, R16)
	ROUND(4, R12, R13, R14, R15, R8, R9, R10, R11, R16, R17)
	LOAD(5, R17)
	ROUND(5, R11, R12, R13, R14, R15, R8, R9, R10, R17, R16)
	LOAD(6, R16)
	ROUND(6, R10, R11, R12, R13, R14, R15, R8, R9, R16, R17)
	LOAD(7, R17)
	ROUND(7, R9, R10, R11, R12, R13, R14, R15, R8, R17, R16)
	LOAD(8, R16)
	ROUND(8, R8, R9, R10, R11, R12, R13, R14, R15, R16, R17)
	LOAD(9, R17)
	ROUND(9, R15, R8, R9, R10, R11, R12, R13, R14, R17, R16)
	LOAD(10, R16)
	ROUND(10, R14, R15, R8, R9, R10, R11, R12, R13, R16, R17)
	LOAD(11, R17)
	ROUND(11, R13, R14, R15, R8, R9, R10, R11, R12, R17, R16)
	LOAD(12, R16)
	ROUND(12, R12, R13, R14, R15, R8, R9, R10, R11, R16, R17)
	LOAD(13, R17)
	ROUND(13, R11, R12, R13, R14, R15, R8, R9, R10, R17, R16)
	LOAD(14, R16)
	ROUND(14, R10, R11, R12, R13, R14, R15, R8, R9, R16, R17)
	LOAD(15, R17)
	ROUND(15, R9, R10, R11, R12, R13, R14, R15, R8, R17, R16)

sixteen:
	ADDU	$64, R2
	EXPAND(0, R16)
	ROUND(0, R8, R9, R10, R11, R12, R13, R14, R15, R16, R17)
	EXPAND(1, R17)
	ROUND(1, R15, R8, R9, R10, R11, R12, R13, R14, R17, R16)
	EXPAND(2, R16)
	ROUND(2, R14, R15, R8, R9, R10, R11, R12, R13, R16, R17)
	EXPAND(3, R17)
	ROUND(3, R13, R14, R15, R8, R9, R10, R11, R12, R17, R16)
	EXPAND(4, R16)
	ROUND(4, R12, R13, R14, R15, R8, R9, R10, R11, R16, R17)
	EXPAND(5, R17)
	ROUND(5, R11, R12, R13, R14, R15, R8, R9, R10, R17, R16)
	EXPAND(6, R16)
	ROUND(6, R10, R11, R12, R13, R14, R15, R8, R9, R16, R17)
	EXPAND(7, R17)
	ROUND(7, R9, R10, R11, R12, R13, R14, R15, R8, R17, R16)
	EXPAND(8, R16)
	ROUND(8, R8, R9, R10, R11, R12, R13, R14, R15, R16, R17)
	EXPAND(9, R17)
	ROUND(9, R15, R8, R9, R10, R11, R12, R13, R14, R17, R16)
	EXPAND(10, R16)
	ROUND(10, R14, R15, R8, R9, R10, R11, R12, R13, R16, R17)
	EXPAND(11, R17)
	ROUND(11, R13, R14, R15, R8, R9, R10, R11, R12, R17, R16)
	EXPAND(12, R16)
	ROUND(12, R12, R13, R14, R15, R8, R9, R10, R11, R16, R17)
	EXPAND(13, R17)
	ROUND(13, R11, R12, R13, R14, R15, R8, R9, R10, R17, R16)
	EXPAND(14, R16)
	ROUND(14, R10, R11, R12, R13, R14, R15, R8, R9, R16, R17)
	EXPAND(15, R17)
	ROUND(15, R9, R10, R11, R12, R13, R14, R15, R8, R17, R16)
	BNE	R2, R3, sixteen

	MOVW	state+0(FP), R5
	ADD_STATE(0, R8)
	ADD_STATE(1, R9)
	ADD_STATE(2, R10)
	ADD_STATE(3, R11)
	ADD_STATE(4, R12)
	ADD_STATE(5, R13)
	ADD_STATE(6, R14)
	ADD_STATE(7, R15)
	ADDU	$64, R1
	SUBU	$1, R4
	BNE	R4, R0, block
	RET
