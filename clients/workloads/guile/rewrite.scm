;;; Rewrites terms by a table of rules. A batch of random formulas is
;;; differentiated three times over, so that irregular trees grow for long and
;;; then die together. The size is the number of formulas in a batch.

(use-modules (ice-9 match) (srfi srfi-1))

;; A keyword in a rule stands for any term.
(define rules
  '((+ ((0 #:a) #:a)
       ((#:a 0) #:a))
    (* ((0 #:a) 0)
       ((#:a 0) 0)
       ((1 #:a) #:a)
       ((#:a 1) #:a))
    (- ((0) 0)
       (((- #:a)) #:a))
    (d (((+ #:a #:b)) (+ (d #:a) (d #:b)))
       (((* #:a #:b)) (+ (* (d #:a) #:b) (* #:a (d #:b))))
       (((- #:a)) (- (d #:a)))
       (((sin #:a)) (* (cos #:a) (d #:a)))
       (((cos #:a)) (- (* (sin #:a) (d #:a))))
       ((x) 1)
       ((#:a) 0))))

(define (bind pattern term bindings)
  (cond ((keyword? pattern) (acons pattern term bindings))
        ((pair? pattern)
         (let ((bindings (and (pair? term) (bind (car pattern) (car term) bindings))))
           (and bindings (bind (cdr pattern) (cdr term) bindings))))
        (else (and (eqv? pattern term) bindings))))

(define (instantiate template bindings)
  (match template
    ((? keyword?) (assq-ref bindings template))
    ((operator . operands)
     (rewrite operator (map (lambda (operand) (instantiate operand bindings)) operands)))
    (_ template)))

(define (rewrite operator operands)
  "Returns the normal form of a term whose operands are in normal form."
  (let try ((candidates (or (assq-ref rules operator) '())))
    (match candidates
      (() (cons operator operands))
      (((pattern template) . others)
       (let ((bindings (bind pattern operands '())))
         (if bindings (instantiate template bindings) (try others)))))))

(define (random-formula leaves)
  (cond ((= leaves 1) (list-ref '(x x x y 2 3) (random 6)))
        ((zero? (random 5)) (list (list-ref '(sin cos -) (random 3)) (random-formula leaves)))
        (else (let* ((share (1+ (random (1- leaves))))
                     (left (random-formula share))
                     (right (random-formula (- leaves share))))
                (list (list-ref '(+ *) (random 2)) left right)))))

(define (depth term)
  (if (pair? term)
      (1+ (fold (lambda (operand deepest) (max deepest (depth operand))) 0 (cdr term)))
      0))

(define (derivatives formulas)
  (map (lambda (formula) (rewrite 'd (list formula))) formulas))

(define (main size)
  (set! *random-state* (seed->random-state 1))
  (do ((batch 0 (1+ batch))) ((= batch 2))
    (let* ((formulas (list-tabulate size (lambda (_) (random-formula (+ 2 (random 24))))))
           (results (derivatives (derivatives (derivatives formulas)))))
      (format #t "depths ~a~%" (fold + 0 (map depth results))))))

(main (string->number (second (command-line))))
