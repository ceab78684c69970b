| unsigned short tenth(unsigned short x) { return x / 10; }, with a call of libgcc's division.
	.globl	tenth
tenth:	moveq	#0,%d0
	move.w	6(%sp),%d0
	pea	10.w
	move.l	%d0,-(%sp)
	jsr	__udivsi3
	addq.l	#8,%sp
	rts
