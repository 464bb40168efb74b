; Symbolic differentiation of sums and products.

(define (sum a b)
  (cond ((eq? a 0) b)
        ((eq? b 0) a)
        (else (list '+ a b))))

(define (product a b)
  (cond ((eq? a 0) 0)
        ((eq? b 0) 0)
        ((eq? a 1) b)
        ((eq? b 1) a)
        (else (list '* a b))))

(define (derive f x)
  (cond ((not (pair? f)) (if (eq? f x) 1 0))
        ((eq? (car f) '+) (sum (derive (second f) x) (derive (third f) x)))
        (else (sum (product (derive (second f) x) (third f))
                   (product (second f) (derive (third f) x))))))

; The value of f where its one variable is n.
(define (at n f)
  (cond ((number? f) f)
        ((not (pair? f)) n)
        (else ((if (eq? (car f) '+) + *) (at n (second f)) (at n (third f))))))

(print (derive '(+ (* 3 (* x x)) (* a x)) 'x))
(print (at 2 (derive (derive '(* x (* x (* x (* x x)))) 'x) 'x)))
