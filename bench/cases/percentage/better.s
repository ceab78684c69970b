	.text
	.globl	percentage
percentage:
	moveq	#0,%d0
	move.b	7(%sp),%d0
	mulu.w	#100,%d0
	moveq	#0,%d1
	move.b	11(%sp),%d1
	divu.w	%d1,%d0
	rts

	.section .note.GNU-stack,"",@progbits
