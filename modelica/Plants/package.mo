within ;
package Plants "Tank processes from the control literature; they need no other library"
end Plants;
