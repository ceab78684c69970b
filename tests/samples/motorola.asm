* Much of what vasm and Devpac take.
	section	code
	xdef	main

CUSTOM	equ	$dff000
MASK	=	%1010<<4|1
count	equr	d7
saved	reg	d2-d4/a2

	rsreset
x	rs.w	1
name	rs.b	6
next	rs.l	1

wait	macro
.\@	btst	#6,\1(a6)
	bne.s	.\@
	endm

main	movem.l	saved,-(sp)	keep the caller's
	moveq	#MASK&15,count		; a comment
.loop:	move.l	next(a0),a0		* another
	move.w	name(a0,d0),CUSTOM+$180
	cmp.l	#'A;B ',(a1)+
	dbra	count,.loop
	wait	2
	bra	*+4
	rts	nothing is returned

second
.loop	lsl.w	d0
	bhs.s	.loop
	rept	3
	nop
	endr
	ifd	DEBUG
	illegal
	endc
	rts

table	dc.w	main-table,2*3&1
	dc.b	"it's",0
	even
	ds.l	4
	end
this is not read
