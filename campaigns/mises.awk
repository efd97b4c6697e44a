# ccx prints an element, an integration point and six stresses on a line, but not von Mises's.
BEGIN { print "element point mises" }
NF == 8 && $1 ~ /^[0-9]+$/ {
    normal = ($3 - $4)^2 + ($4 - $5)^2 + ($5 - $3)^2
    printf "%d %d %.7e\n", $1, $2, sqrt(normal / 2 + 3 * ($6^2 + $7^2 + $8^2))
}
