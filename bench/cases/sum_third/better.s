	.text
	.globl	sum_third
sum_third:
	move.w	6(%sp),%d0
	ext.l	%d0
	move.w	10(%sp),%a0
	add.l	%a0,%d0
	divs.w	#3,%d0
	ext.l	%d0
	rts

	.section .note.GNU-stack,"",@progbits
