;;;; Breadth-first search through the positions of the fifteen puzzle, with a hash
;;;; table of those seen. The size is the number of positions that a search visits.

(defconstant +side+ 4)

(defstruct (visit (:constructor visit (board move parent))) board move parent)

(defun moves (board)
  "Returns a (direction . board) for each way to slide a tile into the gap."
  (let ((gap (position #\_ board)))
    (multiple-value-bind (row column) (floor gap +side+)
      (loop for (direction down across) in '((:up -1 0) (:down 1 0) (:left 0 -1) (:right 0 1))
            when (and (< -1 (+ row down) +side+) (< -1 (+ column across) +side+))
              collect (let ((next (copy-seq board)))
                        (rotatef (char next gap) (char next (+ gap across (* down +side+))))
                        (cons direction next))))))

(defun scramble (board)
  (dotimes (i 200 board)
    (let ((moves (moves board)))
      (setf board (cdr (nth (random-below (length moves)) moves))))))

(defun route (visit)
  (reverse (loop for step = visit then (visit-parent step)
                 while (visit-move step)
                 collect (visit-move step))))

(defun explore (start limit)
  "Returns the route to the position that is found after LIMIT others."
  (let ((seen (make-hash-table :test #'equal))
        (frontier (list (visit start nil nil))))
    (setf (gethash start seen) (first frontier))
    (loop
      (let ((next '()))
        (dolist (parent frontier)
          (loop for (move . board) in (moves (visit-board parent))
                unless (gethash board seen)
                  do (push (setf (gethash board seen) (visit board move parent)) next)
                     (when (> (hash-table-count seen) limit)
                       (return-from explore (route (first next))))))
        (setf frontier (nreverse next))))))

(defun main (size)
  (dotimes (i 3)
    (format t "~{~a~^ ~}~%" (explore (scramble "ABCDEFGHIJKLMNO_") size))))
