//go:build !purego

#include "textflag.h"

// The names are those of FIPS 180-4, section 6.2. Only instructions of ARMv5 are used.
//
// R0 to R7 are a to h, R14 walks the constants, and R8, R9, R11 and R12 are scratch. The
// assembler takes R11 only for large constants, of which there are none.

// The frame has the last 16 words of the schedule, and three variables.
#define W(i) (4+4*((i)&15))(R13)
#define INPUT 68(R13)
#define BLOCKS_LEFT 72(R13)
#define CONSTANTS_END 76(R13)

// LOAD reads a word of the input, a byte at a time, through the scratch register t.
#define LOAD(i, t) \
	MOVW	INPUT, t; \
	MOVBU	(4*i+3)(t), R8; \
	MOVBU	(4*i+2)(t), R9; \
	ORR	R9<<8, R8; \
	MOVBU	(4*i+1)(t), R9; \
	ORR	R9<<16, R8; \
	MOVBU	(4*i)(t), R9; \
	ORR	R9<<24, R8; \
	MOVW	R8, W(i)

// EXPAND computes a later word of the schedule.
#define EXPAND(i, t) \
	MOVW	W(i+1), R9; \
	MOVW	R9@>7, R8; \
	EOR	R9@>18, R8; \
	EOR	R9>>3, R8; \
	MOVW	W(i+14), R9; \
	MOVW	R9@>17, t; \
	EOR	R9@>19, t; \
	EOR	R9>>10, t; \
	ADD	t, R8; \
	MOVW	W(i+9), R9; \
	ADD	R9, R8; \
	MOVW	W(i), R9; \
	ADD	R9, R8; \
	MOVW	R8, W(i)

// ROUND takes the schedule's word in R8. Instead of moving the variables, the next round
// names them one place on. y comes in as b^c, and x goes out as a^b, which is the next b^c.
#define ROUND(a, b, c, d, e, f, gg, h, x, y) \
	MOVW.P	4(R14), R9; \
	ADD	R8, h; \
	ADD	R9, h; \
	EOR	e@>5, e, R8; \
	EOR	e@>19, R8; \
	ADD	R8@>6, h; \
	EOR	f, gg, R8; \
	AND	e, R8; \
	EOR	gg, R8; \
	ADD	R8, h; \
	ADD	h, d; \
	EOR	a@>11, a, R8; \
	EOR	a@>20, R8; \
	ADD	R8@>2, h; \
	EOR	a, b, x; \
	AND	x, y; \
	EOR	b, y; \
	ADD	y, h

#define ADD_STATE(i, r) \
	MOVW	(4*i)(R8), R9; \
	ADD	R9, r; \
	MOVW	r, (4*i)(R8)

// func compressAssembly(state *[8]uint32, k *[8][8]uint32, p *byte, count int)
TEXT ·compressAssembly(SB), NOSPLIT, $76-16
	MOVW	p+8(FP), R8
	MOVW	R8, INPUT
	MOVW	count+12(FP), R8
	MOVW	R8, BLOCKS_LEFT
	MOVW	k+4(FP), R8
	ADD	$256, R8
	MOVW	R8, CONSTANTS_END
	MOVW	state+0(FP), R8
	MOVM.IA	(R8), [R0-R7]

block:
	MOVW	k+4(FP), R14
	EOR	R1, R2, R12
	LOAD(0, R11)
	ROUND(R0, R1, R2, R3, R4, R5, R6, R7, R11, R12)
	LOAD(1, R12)
	ROUND(R7, R0, R1, R2, R3, R4, R5, R6, R12, R11)
	LOAD(2, R11)
	ROUND(R6, R7, R0, R1, R2, R3, R4, R5, R11, R12)
	LOAD(3, R12)
	ROUND(R5, R6, R7, R0, R1, R2, R3, R4, R12, R11)
	LOAD(4, R11)
	ROUND(R4, R5, R6, R7, R0, R1, R2, R3, R11, R12)
	LOAD(5, R12)
	ROUND(R3, R4, R5, R6, R7, R0, R1, R2, R12, R11)
	LOAD(6, R11)
	ROUND(R2, R3, R4, R5, R6, R7, R0, R1, R11, R12)
	LOAD(7, R12)
	ROUND(R1, R2, R3, R4, R5, R6, R7, R0, R12, R11)
	LOAD(8, R11)
	ROUND(R0, R1, R2, R3, R4, R5, R6, R7, R11, R12)
	LOAD(9, R12)
	ROUND(R7, R0, R1, R2, R3, R4, R5, R6, R12, R11)
	LOAD(10, R11)
	ROUND(R6, R7, R0, R1, R2, R3, R4, R5, R11, R12)
	LOAD(11, R12)
	ROUND(R5, R6, R7, R0, R1, R2, R3, R4, R12, R11)
	LOAD(12, R11)
	ROUND(R4, R5, R6, R7, R0, R1, R2, R3, R11, R12)
	LOAD(13, R12)
	ROUND(R3, R4, R5, R6, R7, R0, R1, R2, R12, R11)
	LOAD(14, R11)
	ROUND(R2, R3, R4, R5, R6, R7, R0, R1, R11, R12)
	LOAD(15, R12)
	ROUND(R1, R2, R3, R4, R5, R6, R7, R0, R12, R11)

sixteen:
	EXPAND(0, R11)
	ROUND(R0, R1, R2, R3, R4, R5, R6, R7, R11, R12)
	EXPAND(1, R12)
	ROUND(R7, R0, R1, R2, R3, R4, R5, R6, R12, R11)
	EXPAND(2, R11)
	ROUND(R6, R7, R0, R1, R2, R3, R4, R5, R11, R12)
	EXPAND(3, R12)
	ROUND(R5, R6, R7, R0, R1, R2, R3, R4, R12, R11)
	EXPAND(4, R11)
	ROUND(R4, R5, R6, R7, R0, R1, R2, R3, R11, R12)
	EXPAND(5, R12)
	ROUND(R3, R4, R5, R6, R7, R0, R1, R2, R12, R11)
	EXPAND(6, R11)
	ROUND(R2, R3, R4, R5, R6, R7, R0, R1, R11, R12)
	EXPAND(7, R12)
	ROUND(R1, R2, R3, R4, R5, R6, R7, R0, R12, R11)
	EXPAND(8, R11)
	ROUND(R0, R1, R2, R3, R4, R5, R6, R7, R11, R12)
	EXPAND(9, R12)
	ROUND(R7, R0, R1, R2, R3, R4, R5, R6, R12, R11)
	EXPAND(10, R11)
	ROUND(R6, R7, R0, R1, R2, R3, R4, R5, R11, R12)
	EXPAND(11, R12)
	ROUND(R5, R6, R7, R0, R1, R2, R3, R4, R12, R11)
	EXPAND(12, R11)
	ROUND(R4, R5, R6, R7, R0, R1, R2, R3, R11, R12)
	EXPAND(13, R12)
	ROUND(R3, R4, R5, R6, R7, R0, R1, R2, R12, R11)
	EXPAND(14, R11)
	ROUND(R2, R3, R4, R5, R6, R7, R0, R1, R11, R12)
	EXPAND(15, R12)
	ROUND(R1, R2, R3, R4, R5, R6, R7, R0, R12, R11)
	MOVW	CONSTANTS_END, R8
	CMP	R8, R14
	BNE	sixteen

	MOVW	state+0(FP), R8
	ADD_STATE(0, R0)
	ADD_STATE(1, R1)
	ADD_STATE(2, R2)
	ADD_STATE(3, R3)
	ADD_STATE(4, R4)
	ADD_STATE(5, R5)
	ADD_STATE(6, R6)
	ADD_STATE(7, R7)
	MOVW	INPUT, R8
	ADD	$64, R8
	MOVW	R8, INPUT
	MOVW	BLOCKS_LEFT, R8
	SUB.S	$1, R8
	MOVW	R8, BLOCKS_LEFT
	BNE	block
	RET
