;;;; Two threads multiply sparse polynomials, update a persistent search tree and
;;;; sum fractions. Then a weak table and finalizers watch objects die.

(defstruct (node (:constructor node (key value left right))) key value left right)

(defun tree-put (tree key value)
  (cond ((null tree) (node key value nil nil))
        ((< key (node-key tree))
         (node (node-key tree) (node-value tree)
               (tree-put (node-left tree) key value) (node-right tree)))
        ((> key (node-key tree))
         (node (node-key tree) (node-value tree)
               (node-left tree) (tree-put (node-right tree) key value)))
        (t (node key value (node-left tree) (node-right tree)))))

(defun tree-weight (tree)
  (if tree
      (+ (length (node-value tree)) (tree-weight (node-left tree)) (tree-weight (node-right tree)))
      0))

(defun multiply (p q)
  "Polynomials are lists of (exponent . coefficient)."
  (let ((terms (make-hash-table)))
    (loop for (i . a) in p
          do (loop for (j . b) in q do (incf (gethash (+ i j) terms 0) (* a b))))
    (sort (loop for i being the hash-keys of terms using (hash-value a) collect (cons i a))
          #'< :key #'car)))

(defun work (seed rounds)
  (let ((tree nil) (sum 0))
    (dotimes (round rounds (list (mod sum 1000000007) (tree-weight tree)))
      (dotimes (i 500)
        (setf seed (mod (* seed 48271) 2147483647)
              tree (tree-put tree (mod seed 50000) (make-list (mod seed 7) :initial-element i))))
      (let ((power (reduce #'multiply (make-list 16 :initial-element
                                                 `((0 . ,seed) (1 . 3) (5 . ,round))))))
        (incf sum (reduce #'+ power :key #'cdr)))
      (incf sum (numerator (loop for k from 1 to 100 sum (/ round k)))))))

(defvar *finalized* (make-array 5000 :initial-element nil))

(defun watch-objects ()
  (let* ((count (length *finalized*))
         (names (make-hash-table :test #'eq :weakness :key))
         (kept (loop for id below count
                     for object = (vector id)
                     do (setf (gethash object names) (princ-to-string id))
                        (ext:set-finalizer object
                                           (lambda (dead) (setf (aref *finalized* (aref dead 0)) t)))
                     when (zerop (mod id 10)) collect object)))
    (dotimes (i 3) (ext:gc t))
    (assert (> (count t *finalized*) (/ count 2)))
    (assert (< (loop for nil being the hash-keys of names count t) (/ count 2)))
    (loop for object in kept
          do (assert (not (aref *finalized* (aref object 0))))
          sum (parse-integer (gethash object names)))))

(defun main (rounds)
  (let ((threads (loop for seed from 1 to 2
                       collect (mp:process-run-function "worker" #'work seed rounds))))
    (format t "work ~a~%" (mapcar #'mp:process-join threads))
    (format t "objects ~a~%" (watch-objects))))
