// Three unit cubes on each other: hexahedra, then pyramids and tetrahedra, then prisms.
// gmsh -3 solids.geo, by Gmsh 4.15.
Point(1) = {0, 0, 0};
edge[] = Extrude {1, 0, 0} { Point{1}; Layers{2}; };
base[] = Extrude {0, 1, 0} { Curve{edge[1]}; Layers{2}; Recombine; };
low[] = Extrude {0, 0, 1} { Surface{base[1]}; Layers{2}; Recombine; };
middle[] = Extrude {0, 0, 1} { Surface{low[0]}; };
high[] = Extrude {0, 0, 1} { Surface{middle[0]}; Layers{2}; Recombine; };
Physical Surface("bottom") = {base[1]};
Physical Surface("front") = {low[2], middle[2], high[2]};
Physical Volume("body") = {low[1], middle[1], high[1]};
Mesh.MeshSizeMin = 0.6; Mesh.MeshSizeMax = 0.6;
