; Interns 100,000 symbols and keeps one in a thousand. The rest leave the
; table, so this runs in the same small heap however far it counts.

(define kept ())
(define before (live-symbols))

(repeat 100000 (lambda (n)
                 (let ((symbol (numbered 'key n)))
                   (if (eq? (remainder n 1000) 0)
                       (set! kept (cons symbol kept))))))

(print 'kept (length kept) 'from (car kept))
(print 'still 'interned: (eq? (car kept) (numbered 'key 1000)))

; A stale word on the C stack may hold a few more.
(print 'the 'rest 'are 'gone: (< (- (live-symbols) before) 200))
