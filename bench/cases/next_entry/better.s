	.text
	.globl	next_entry
next_entry:
	move.l	8(%sp),%a0
	moveq	#0,%d0
	move.b	(%a0),%d0
	addq.b	#1,(%a0)
	add.w	%d0,%d0
	add.w	%d0,%d0
	move.l	4(%sp),%a0
	move.l	(%a0,%d0.w),%d0
	rts

	.section .note.GNU-stack,"",@progbits
