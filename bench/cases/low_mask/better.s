	.text
	.globl	low_mask
low_mask:
	move.b	11(%sp),%d1
	moveq	#-1,%d0
	lsl.l	%d1,%d0
	not.l	%d0
	and.l	4(%sp),%d0
	rts

	.section .note.GNU-stack,"",@progbits
