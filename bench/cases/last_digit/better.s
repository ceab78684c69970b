	.text
	.globl	last_digit
last_digit:
	moveq	#0,%d0
	move.w	4(%sp),%d0
	divu.w	#10,%d0
	move.w	6(%sp),%d0
	divu.w	#10,%d0
	clr.w	%d0
	swap	%d0
	rts

	.section .note.GNU-stack,"",@progbits
