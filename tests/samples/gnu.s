| Much of what GNU as takes, in a file that assembles.
	.text
	.globl	main
SIZE = 4 * 3 + 1
	.equ	PORT, 0xc00004
	.set	n, 1

	.macro	push reg
	move.l	\reg,-(%sp)
	.endm

main:	link	%fp,#-SIZE & ~1; moveq #n,%d0	| two statements
	.set	n, n + 1
	add.l	#n,%d0
	add.l	#LATE,%d0
	move.w	LATE(%a0),LATE
	movem.l	%d2-%d4/%a2,-(%sp)
	moveml	#0x3800,%sp@-
	move.w	#'|',PORT	/* a character */

1:	move.b	%a0@+,%a1@(4,%d1:w)
	dbra	%d0,1b
	jeq	1f
	move.w	.Ltable(%pc,%d0.w),%d0
	jmp	%pc@(2,%d0:w)
.Ltable:
	.word	1f-.Ltable, .Lend-.Ltable
1:	lea	text,%a0	/* it goes on
	nop, to here */
	move.l	#length,%d1
	jbsr	outside
	jbsr	.Lend
	move.l	text,.Lend
	pea	text+2
	move.w	#0x2700,%sr
.Lend:	unlk	%fp
	rts

text:	.ascii	"a;b|c\n\0\"/*"
length = . - text
	.even
other:	move.l	#length,%d1
	jne	text
	push	%d0
	.if	SIZE > 4
	nop
	.else
	this is never read
	.endif
	rts
LATE = 6
