	.text
	.globl	flag_clear
flag_clear:
	moveq	#0,%d0
	btst	#4,5(%sp)
	seq	%d0
	neg.b	%d0
	rts

	.section .note.GNU-stack,"",@progbits
