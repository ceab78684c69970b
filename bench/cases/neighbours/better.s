	.text
	.globl	neighbours
neighbours:
	move.l	4(%sp),%a0
	move.l	8(%sp),%d1
	move.w	-2(%a0,%d1.l*2),%d0
	add.w	2(%a0,%d1.l*2),%d0
	rts

	.section .note.GNU-stack,"",@progbits
