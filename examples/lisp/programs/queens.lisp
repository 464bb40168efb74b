; Every way to put n queens on a board so that none attacks another.
; A board is a list of columns, the latest row first.

(define (safe? column board distance)
  (cond ((not board) t)
        ((eq? (car board) column) ())
        ((eq? (car board) (+ column distance)) ())
        ((eq? (car board) (- column distance)) ())
        (else (safe? column (cdr board) (+ distance 1)))))

(define (extensions board columns)
  (map (lambda (column) (cons column board))
       (filter (lambda (column) (safe? column board 1)) columns)))

(define (queens n)
  (let ((columns (count-to n ()))
        (add-row (lambda (row boards)
                   (fold (lambda (board found) (append (extensions board columns) found))
                         ()
                         boards))))
    (fold add-row '(()) columns)))

(repeat 5 (lambda (i)
            (let ((n (- 9 i)))
              (print n 'queens: (length (queens n)) 'solutions))))
